"""What a job is, and the numpy, native and CUDA backends that run any job."""
