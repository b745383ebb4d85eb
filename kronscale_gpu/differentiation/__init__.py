"""What `kronscale_gpu.torch` and `kronscale_gpu.jax` share, on numpy's and CuPy's arrays."""
