// The direct route: its tables, and the sums at its leaves.
#pragma once

#include "tables.cuh"

namespace KS_TARGET {

// Two blocks of leaves hide each other's barriers, if the values leave registers for both.
#undef KS_RESIDENT_BLOCKS
#define KS_RESIDENT_BLOCKS (sizeof(Value) == 4 || Ring::cheap_product ? 2 : 1)

// A block for each of the nodes [first, end): the dense transform of the last `bits` elements,
// fused with the product and the sum. For each side, `places` lists the subsets of its table, then
// all others.
KS_KERNEL(512)
direct_leaf(const u64* constants, const Value* x, i64 x_stride, const Value* y, i64 y_stride,
            const Value* z, i64 z_stride, int x_size, int y_size, int z_size, const int* places,
            int bits, int signs, i64 nodes_per_item, i64 first, i64 end, Value* partials) {
  const Ring ring(constants);
  KS_SHARED(Value, dense);
  const int rounds = greater(1, (bits + 2) / 3);
  for (i64 node = first + blockIdx.x; node < end; node += gridDim.x) {
    Value terms[8] = {};
    KS_ROLLED
    for (int side = 0; side < 3; ++side) {
      const i64 row = node - first;
      const Value* table = side == 0   ? x + row * x_stride
                           : side == 1 ? y + row * y_stride
                                       : z + row * z_stride;
      Value values[8] = {};
      const int size = side == 0 ? x_size : side == 1 ? y_size : z_size;
      with_rounds(rounds, [&](auto count) {
        constexpr int known = decltype(count)::value;
        transform_leaf<known>(ring, signs, table, size, places + (side << 3 * known), dense,
                              values);
      });
      KS_UNROLL
      for (int j = 0; j < 8; ++j) terms[j] = side ? ring.mul(terms[j], values[j]) : values[j];
    }
    Sum<Ring> sum;
    KS_UNROLL
    for (int j = 0; j < 8; ++j) {
      const int point = 8 * threadIdx.x + j;
      if (point < 1 << bits) sum.add(ring, terms[j], is_odd_set(point));
    }
    sum = block_sum(ring, sum, dense);
    if (threadIdx.x == 0) {
      store_sum(partials, node - first, sum, ring, is_odd_set(node & (nodes_per_item - 1)));
    }
  }
}

}  // namespace KS_TARGET
