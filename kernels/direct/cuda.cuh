// The direct route. A node is an item and the points of the elements substituted so far; a level's
// buffer holds the tables of consecutive nodes, each by degree and in colex order.
#pragma once

#include "../common/launch.cuh"
// These need the rings, and must not be sorted above them.
#include "../common/butterfly.h"

namespace KS_TARGET {

template <int Bits>
KS_INLINE void butterfly_in_ring(const Ring& ring, bool signs, Value (&values)[1 << Bits]) {
  if (Ring::half == Half::always || (Ring::half == Half::sometimes && signs)) {
    butterfly<true, Bits>(ring, values);
  } else {
    butterfly<false, Bits>(ring, values);
  }
}

// Makes the first `sides` tables of the nodes [first, end) from their parents, `node_bits` up; a
// node's three tables lie end to end. It substitutes `folded` elements at the node's own point and
// `expanded` (up to 4) at all points, so a thread reads one entry of up to 16 contiguous streams
// for each folded subset, and writes a group of 16 children. A group takes 2^chunk_bits blocks.
// streams[degree][folded subset][expanded subset] is a place in the parent's table, or -1.
KS_KERNEL(256)
direct_pass(const u64* constants, const Value* x, i64 x_stride, const Value* y, i64 y_stride,
            const Value* z, i64 z_stride, int sides, i64 first_parent, Value* children,
            const i64* degree_starts, i64 child_size, i64 node_size, int chunk_bits,
            const i64* streams, int folded, int expanded, int node_bits, int signs, i64 first,
            i64 end) {
  const Ring ring(constants);
  const i64 first_group = first >> expanded, groups = ((end - 1) >> expanded) + 1 - first_group;
  for (i64 index = blockIdx.x; index < groups << chunk_bits; index += gridDim.x) {
    const i64 entry = (index & ((1ll << chunk_bits) - 1)) * blockDim.x + threadIdx.x;
    if (entry >= child_size) continue;
    const i64 node = (first_group + (index >> chunk_bits)) << expanded;
    const i64 row = (node >> node_bits) - first_parent;
    const u64 point = (node & ((1ll << node_bits) - 1)) >> expanded;
    int degree = 0;
    while (degree_starts[degree + 1] <= entry) ++degree;
    KS_ROLLED
    for (int side = 0; side < sides; ++side) {
      const Value* parent = side == 0   ? x + row * x_stride
                            : side == 1 ? y + row * y_stride
                                        : z + row * z_stride;
      parent += entry - degree_starts[degree];
      Value values[16] = {};
      KS_ROLLED
      for (u64 subset = 0; subset < 1ull << folded; ++subset) {
        const int sign = signs ? character<true>(point, subset) : character<false>(point, subset);
        const i64* places = streams + ((i64(degree) << folded) + subset) * 16;
        KS_UNROLL
        for (int j = 0; j < 16; ++j) {
          const Value value = sign && places[j] >= 0 ? parent[places[j]] : Value{};
          values[j] = sign > 0 ? ring.add(values[j], value) : ring.sub(values[j], value);
        }
      }
      butterfly_in_ring<4>(ring, signs, values);
      KS_UNROLL
      for (int j = 0; j < 16; ++j) {
        if (j < 1 << expanded && first <= node + j && node + j < end) {
          children[(node + j - first) * node_size + side * child_size + entry] = values[j];
        }
      }
    }
  }
}

KS_INLINE int padded(int index) { return index + index / 8; }  // against bank conflicts

// One side of a leaf: scatter, then radix-8 rounds in shared memory. A thread ends with the
// values at eight consecutive points in its registers.
KS_INLINE void transform_leaf(const Ring& ring, bool signs, const Value* table, int size,
                              const int* places, int rounds, Value* dense, Value (&values)[8]) {
  const int thread = threadIdx.x, points = 1 << 3 * rounds;
  for (int i = thread; i < points; i += blockDim.x) {
    dense[padded(places[i])] = i < size ? table[i] : Value{};
  }
  __syncthreads();
  for (int shift = 3 * (rounds - 1); shift >= 0; shift -= 3) {
    if (thread < points / 8) {
      const int base = (thread >> shift << (shift + 3)) | (thread & ((1 << shift) - 1));
      KS_UNROLL
      for (int j = 0; j < 8; ++j) values[j] = dense[padded(base + (j << shift))];
      butterfly_in_ring<3>(ring, signs, values);
      KS_UNROLL
      for (int j = 0; j < 8; ++j) {
        if (shift) dense[padded(base + (j << shift))] = values[j];
      }
    }
    __syncthreads();
  }
}

// A block for each of the nodes [first, end): the dense transform of the last `bits` elements,
// fused with the product and the sum. For each side, `places` lists the subsets of its table, then
// all others.
KS_KERNEL(512)
direct_leaf(const u64* constants, const Value* x, i64 x_stride, const Value* y, i64 y_stride,
            const Value* z, i64 z_stride, i64 first_stored, int x_size, int y_size, int z_size,
            const int* places, int bits, int signs, i64 nodes_per_item, i64 first, i64 end,
            Value* partials) {
  const Ring ring(constants);
  KS_SHARED(Value, dense);
  const int rounds = greater(1, (bits + 2) / 3);
  for (i64 node = first + blockIdx.x; node < end; node += gridDim.x) {
    Value terms[8] = {};
    for (int side = 0; side < 3; ++side) {
      const i64 row = node - first_stored;
      const Value* table = side == 0   ? x + row * x_stride
                           : side == 1 ? y + row * y_stride
                                       : z + row * z_stride;
      Value values[8] = {};
      const int size = side == 0 ? x_size : side == 1 ? y_size : z_size;
      transform_leaf(ring, signs, table, size, places + (side << 3 * rounds), rounds, dense,
                     values);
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
