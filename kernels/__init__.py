"""The kernels' sources, shipped so that NVRTC can compile the CUDA ones where they run."""
