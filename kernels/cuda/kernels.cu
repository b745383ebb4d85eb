// The module for one ring. kronscale_gpu/backends/cuda/source.py inlines these includes, since
// CuPy's cache does not notice a changed header.
#include "direct.cuh"
#include "gather.cuh"
#include "reduce.cuh"
#include "yates.cuh"
#ifndef KS_SINGLE_PRECISION
#include "hafnian.cuh"
#include "levelled.cuh"
#include "permanent.cuh"
#endif
