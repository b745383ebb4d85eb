// The gradient of P: the direct route's passes, and then their transposes from the leaves up.
// Derivatives take the place of the tables that they belong to, which are no longer needed.
#pragma once

#include "../direct/tables.cuh"

namespace KS_TARGET {

// The transpose of `transform_leaf`.
template <int Rounds>
KS_INLINE void transform_back(const Ring& ring, bool signs, Value (&values)[8], Value* dense,
                              const int* places, Value* table, int size) {
  constexpr int threads = 1 << 3 * (Rounds - 1);
  const int thread = threadIdx.x;
  for_constants<Rounds>([&](auto round) {
    constexpr int shift = 3 * decltype(round)::value;
    if (thread < threads) {
      KS_UNROLL
      for (int j = 0; j < 8; ++j) {
        if (shift) values[j] = dense[place_in_round<shift>(j)];
      }
      butterfly_in_ring<3>(ring, signs, values);
      KS_UNROLL
      for (int j = 0; j < 8; ++j) dense[place_in_round<shift>(j)] = values[j];
    }
    __syncthreads();
  });
  KS_UNROLL
  for (int j = 0; j < 8; ++j) {
    const int entry = thread + j * threads;
    if (thread < threads && entry < size) table[entry] = dense[swizzled(places[entry])];
  }
  __syncthreads();
}

// As `direct_leaf`, but it writes each node's three tables of derivatives, times `scale`. A thread
// keeps x's values behind the dense table, since all three sides would overflow its registers.
KS_KERNEL(512)
gradient_leaf(const u64* constants, const Value* x, i64 x_stride, const Value* y, i64 y_stride,
              const Value* z, i64 z_stride, int x_size, int y_size, int z_size, const int* places,
              int bits, int signs, i64 nodes_per_item, i64 first, i64 end, const Value* scale,
              Value* derivatives) {
  const Ring ring(constants);
  KS_SHARED(Value, dense);
  const int rounds = greater(1, (bits + 2) / 3);
  Value* const of_x = dense + 8 * blockDim.x + threadIdx.x;
  for (i64 row = blockIdx.x; row < end - first; row += gridDim.x) {
    Value of_y[8] = {}, values[8] = {};
    KS_ROLLED
    for (int side = 0; side < 3; ++side) {
      KS_UNROLL
      for (int j = 0; j < 8; ++j) {
        if (side == 1) of_x[j * blockDim.x] = values[j];
        of_y[j] = values[j];
      }
      const Value* table = side == 0   ? x + row * x_stride
                           : side == 1 ? y + row * y_stride
                                       : z + row * z_stride;
      const int size = side == 0 ? x_size : side == 1 ? y_size : z_size;
      with_rounds(rounds, [&](auto known) {
        transform_leaf<decltype(known)::value>(
            ring, signs, table, size, places + (side << 3 * decltype(known)::value), dense, values);
      });
    }
    KS_UNROLL
    for (int j = 0; j < 8; ++j) {
      const int point = 8 * threadIdx.x + j;
      const bool is_odd = is_odd_set(point) != is_odd_set((first + row) & (nodes_per_item - 1));
      const Value weight = point >> bits ? Value{} : is_odd ? ring.sub(Value{}, *scale) : *scale;
      const Value a = ring.mul(weight, of_x[j * blockDim.x]), b = of_y[j], c = values[j];
      of_x[j * blockDim.x] = ring.mul(ring.mul(weight, b), c);
      of_y[j] = ring.mul(a, c), values[j] = ring.mul(a, b);
    }
    Value* table = derivatives + (row + 1) * (x_size + y_size + z_size);
    KS_ROLLED
    for (int side = 2; side >= 0; --side) {
      const int size = side == 0 ? x_size : side == 1 ? y_size : z_size;
      table -= size;
      with_rounds(rounds, [&](auto known) {
        transform_back<decltype(known)::value>(
            ring, signs, values, dense, places + (side << 3 * decltype(known)::value), table, size);
      });
      KS_UNROLL
      for (int j = 0; j < 8; ++j) values[j] = side == 2 ? of_y[j] : of_x[j * blockDim.x];
    }
  }
}

// The transpose of `direct_pass`, from the nodes [first, end) to their parents, whose three tables
// lie end to end. Where a parent has several groups, one thread takes them in turn, and `adds`.
KS_KERNEL(256)
gradient_pass(const u64* constants, Value* parents, i64 parent_size, i64 parent_node_size,
              int sides, i64 first_parent, const Value* children, const i64* degree_starts,
              i64 child_size, i64 node_size, int chunk_bits, const int* round_starts,
              const i64* streams, int expanded, int node_bits, int signs, int adds, i64 first,
              i64 end) {
  const Ring ring(constants);
  const i64 count = ((end - 1) >> node_bits) + 1 - (first >> node_bits);
  for (i64 index = blockIdx.x; index < count << chunk_bits; index += gridDim.x) {
    const i64 entry = (index & ((1ll << chunk_bits) - 1)) * blockDim.x + threadIdx.x;
    if (entry >= child_size) continue;
    const i64 row = (first >> node_bits) + (index >> chunk_bits);
    int degree = 0;
    while (degree_starts[degree + 1] <= entry) ++degree;
    KS_ROLLED
    for (i64 node = greater(row << node_bits, first >> expanded << expanded);
         node < lesser((row + 1) << node_bits, end); node += 1 << expanded) {
      const u32 point = u32((node & ((1ll << node_bits) - 1)) >> expanded);
      const int first_slot = int(greater<i64>(first - node, 0));
      const int end_slot = int(lesser<i64>(end - node, 1 << expanded));
      KS_ROLLED
      for (int side = 0; side < sides; ++side) {
        const Value* child = children + (node - first) * node_size + side * child_size + entry;
        Value values[slots] = {};
        KS_UNROLL
        for (int slot = 0; slot < slots; ++slot, child += node_size) {
          if (first_slot <= slot && slot < end_slot) values[slot] = *child;
        }
        butterfly_in_ring<most_expanded>(ring, signs, values);
        Value* const parent = parents + (row - first_parent) * parent_node_size +
                              side * parent_size + entry - degree_starts[degree];
        KS_ROLLED
        for (int round = round_starts[degree]; round < round_starts[degree + 1]; ++round) {
          // A group's loads all come before its stores, so that they are under way together.
          for_constants<slots / 8>([&](auto group) {
            constexpr int first_of_group = 8 * decltype(group)::value;
            i64 places[8];
            Value sums[8];
            KS_UNROLL
            for (int j = 0; j < 8; ++j) {
              places[j] = streams[i64(round) * slots + first_of_group + j];
              if (!has_signs(signs) && (u32(places[j]) & point)) places[j] = -1;
              sums[j] = adds && places[j] >= 0 ? parent[places[j] >> most_folded] : Value{};
            }
            KS_UNROLL
            for (int j = 0; j < 8; ++j) {
              const Value value = values[first_of_group + j];
              const bool is_negated = has_signs(signs) && is_odd_set(u32(places[j]) & point);
              if (places[j] < 0) continue;
              parent[places[j] >> most_folded] =
                  is_negated ? ring.sub(sums[j], value) : ring.add(sums[j], value);
            }
          });
        }
      }
    }
  }
}

}  // namespace KS_TARGET
