"""Jobs, and the numpy, native and CUDA backends that run batches of their tasks."""
