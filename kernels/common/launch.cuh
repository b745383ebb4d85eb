// What every CUDA kernel shares. Python defines KS_RING, and a module's other macros.
//
// All shared memory is dynamic, grids are one-dimensional and strided over, and blocks are whole
// warps. No kernel uses atomics, so every sum is taken in a fixed order.
#pragma once

#include "../rings/scalar.h"
// The order matters, since these headers include nothing themselves.
#include "strided.h"
#include "sums.h"
#include "../rings/barrett.h"
#include "../rings/binary.h"
#include "../rings/complex.h"
#include "../rings/montgomery.h"
#include "../rings/real.h"

#ifndef KS_SHARED
#define KS_SHARED(Type, name)                             \
  extern __shared__ __align__(16) unsigned char shared[]; \
  Type* const name = reinterpret_cast<Type*>(shared)
#endif
// Asking for just one resident block keeps ptxas from spilling to fit more.
#ifndef KS_RESIDENT_BLOCKS
#define KS_RESIDENT_BLOCKS 1
#endif
#define KS_KERNEL(most_threads) \
  extern "C" __global__ void __launch_bounds__(most_threads, KS_RESIDENT_BLOCKS)

namespace KS_TARGET {

// The lane type of a GPU: one thread's scalar.
struct Ring : KS_RING {
  using Arithmetic = KS_RING;
  KS_INLINE explicit Ring(const u64* c) : Arithmetic({c[0], c[1], c[2], c[3]}) {}
  static KS_INLINE Value splat(Value value) { return value; }
};
using Value = Ring::Value;

constexpr int warp_size = 32;

KS_INLINE i64 first_index() { return i64(blockIdx.x) * blockDim.x + threadIdx.x; }
KS_INLINE i64 index_step() { return i64(gridDim.x) * blockDim.x; }

template <class Word>
KS_INLINE Word from_lane_above(Word value, int distance) {
  return __shfl_down_sync(0xffffffff, value, distance);
}
template <class Word>
KS_INLINE Parts<Word> from_lane_above(Parts<Word> value, int distance) {
  return {from_lane_above(value.re, distance), from_lane_above(value.im, distance)};
}

KS_INLINE Sum<Ring> warp_sum(const Ring& ring, Sum<Ring> sum) {
  for (int distance = warp_size / 2; distance; distance /= 2) {
    sum.add(ring,
            Sum<Ring>{from_lane_above(sum.value, distance), from_lane_above(sum.size, distance)});
  }
  return sum;
}

// The whole block's sum, in thread 0. `buffer` is shared memory for two values a warp; the block
// may have been using it, and may use it again at once.
KS_INLINE Sum<Ring> block_sum(const Ring& ring, Sum<Ring> sum, Value* buffer) {
  const int warp = threadIdx.x / warp_size, warps = blockDim.x / warp_size;
  sum = warp_sum(ring, sum);
  __syncthreads();
  if (threadIdx.x % warp_size == 0) buffer[2 * warp] = sum.value, buffer[2 * warp + 1] = sum.size;
  __syncthreads();
  if (threadIdx.x == 0) {
    for (int other = 1; other < warps; ++other) {
      sum.add(ring, Sum<Ring>{buffer[2 * other], buffer[2 * other + 1]});
    }
  }
  __syncthreads();
  return sum;
}

KS_INLINE void store_sum(Value* sums, i64 index, Sum<Ring> sum, const Ring& ring, bool negate) {
  sums[2 * index] = negate ? ring.sub(Value{}, sum.value) : sum.value;
  sums[2 * index + 1] = sum.size;
}

}  // namespace KS_TARGET
