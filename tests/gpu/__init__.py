"""Stand-ins for a GPU: an emulator for the kernels, and a strict double of CuPy and NVML."""
