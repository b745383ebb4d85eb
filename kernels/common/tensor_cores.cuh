// The FP64 tensor cores of an A100, H100 or B200. On other cards KS_TENSOR_CORES is 0.
#pragma once

#include "launch.cuh"

#if __CUDA_ARCH__ == 800 || __CUDA_ARCH__ == 900 || __CUDA_ARCH__ == 1000
#define KS_TENSOR_CORES 1

namespace KS_TARGET {

// A warp adds two products of 8 x 4 by 4 x 8 matrices, which share the right one. Lane 4 i + k
// gives entry (i, k) of each left matrix and (k, i) of the right one, and holds the sums (i, 2 k)
// and (i, 2 k + 1) of each product.
KS_INLINE void add_products(double first, double second, double right, double* first_sums,
                            double* second_sums) {
#if __CUDA_ARCH__ == 800
  asm volatile("mma.sync.aligned.m8n8k4.row.col.f64.f64.f64.f64 {%0, %1}, {%2}, {%3}, {%0, %1};"
               : "+d"(first_sums[0]), "+d"(first_sums[1])
               : "d"(first), "d"(right));
  asm volatile("mma.sync.aligned.m8n8k4.row.col.f64.f64.f64.f64 {%0, %1}, {%2}, {%3}, {%0, %1};"
               : "+d"(second_sums[0]), "+d"(second_sums[1])
               : "d"(second), "d"(right));
#else  // Later cards reach their full rate only with this shape.
  asm volatile(
      "mma.sync.aligned.m16n8k4.row.col.f64.f64.f64.f64 {%0, %1, %2, %3}, {%4, %5}, {%6}, "
      "{%0, %1, %2, %3};"
      : "+d"(first_sums[0]), "+d"(first_sums[1]), "+d"(second_sums[0]), "+d"(second_sums[1])
      : "d"(first), "d"(second), "d"(right));
#endif
}

}  // namespace KS_TARGET
#else
#define KS_TENSOR_CORES 0
#endif
