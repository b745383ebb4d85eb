// The tables of the direct route. A node is an item and the points of the elements substituted so
// far; a level's buffer holds the tables of consecutive nodes, each by degree and in colex order.
#pragma once

#include "../common/launch.cuh"
#include "../common/measure.cuh"
// These need the rings, and must not be sorted above them.
#include "../common/butterfly.h"
#include "../common/constants.h"

namespace KS_TARGET {

KS_INLINE bool has_signs(bool signs) {
  return Ring::half == Half::always || (Ring::half == Half::sometimes && signs);
}

template <int Bits>
KS_INLINE void butterfly_in_ring(const Ring& ring, bool signs, Value (&values)[1 << Bits]) {
  if (has_signs(signs)) {
    butterfly<true, Bits>(ring, values);
  } else {
    butterfly<false, Bits>(ring, values);
  }
}

constexpr int most_expanded = sizeof(Value) > 8 ? 4 : 5;
constexpr int slots = 1 << most_expanded;
constexpr int most_folded = 16;

// Makes the first `sides` tables of the nodes [first, end) from their parents, `node_bits` up; a
// node's three tables lie end to end. It substitutes the folded elements at the node's own point
// and `expanded` more at all points, so a thread makes one entry of a group of children. A group
// takes 2^chunk_bits blocks.
//
// The entries of one degree take the rounds from round_starts[degree] on. In a round the thread
// loads a value into each slot: streams[round][slot] is its place in the parent's table, above
// the bits of its folded subset, or -1. Slots that agree in their expanded bits add up.
KS_KERNEL(512)
direct_pass(const u64* constants, const Value* x, i64 x_stride, const Value* y, i64 y_stride,
            const Value* z, i64 z_stride, int sides, i64 first_parent, Value* children,
            const i64* degree_starts, i64 child_size, i64 node_size, int chunk_bits,
            const int* round_starts, const i64* streams, int expanded, int node_bits, int signs,
            i64 first, i64 end) {
  const Ring ring(constants);
  const i64 first_group = first >> expanded, groups = ((end - 1) >> expanded) + 1 - first_group;
  for (i64 index = blockIdx.x; index < groups << chunk_bits; index += gridDim.x) {
    const i64 entry = (index & ((1ll << chunk_bits) - 1)) * blockDim.x + threadIdx.x;
    if (entry >= child_size) continue;
    const i64 node = (first_group + (index >> chunk_bits)) << expanded;
    const i64 row = (node >> node_bits) - first_parent;
    const u32 point = u32((node & ((1ll << node_bits) - 1)) >> expanded);
    const int first_slot = int(greater<i64>(first - node, 0));
    const int end_slot = int(lesser<i64>(end - node, 1 << expanded));
    int degree = 0;
    while (degree_starts[degree + 1] <= entry) ++degree;
    KS_ROLLED
    for (int side = 0; side < sides; ++side) {
      const Value* parent = side == 0   ? x + row * x_stride
                            : side == 1 ? y + row * y_stride
                                        : z + row * z_stride;
      parent += entry - degree_starts[degree];
      Value values[slots] = {};
      int round = round_starts[degree];
      if (point == 0) {  // as in every pass but the first, where no value has a sign
        KS_UNROLL
        for (int slot = 0; slot < slots; ++slot) {
          const i64 stream = streams[i64(round) * slots + slot];
          if (stream >= 0) values[slot] = parent[stream >> most_folded];
        }
        ++round;
      }
      KS_ROLLED
      for (; round < round_starts[degree + 1]; ++round) {
        KS_UNROLL
        for (int slot = 0; slot < slots; ++slot) {
          const i64 stream = streams[i64(round) * slots + slot];
          const u32 shared = u32(stream) & point;
          const bool is_live = stream >= 0 && (has_signs(signs) || !shared);
          const Value value = is_live ? parent[stream >> most_folded] : Value{};
          const bool is_negated = has_signs(signs) && is_odd_set(shared);
          values[slot] = ring.add(values[slot], is_negated ? ring.sub(Value{}, value) : value);
        }
      }
      butterfly_in_ring<most_expanded>(ring, signs, values);
      Value* child = children + (node - first) * node_size + side * child_size + entry;
      KS_UNROLL
      for (int slot = 0; slot < slots; ++slot, child += node_size) {
        if (first_slot <= slot && slot < end_slot) *child = values[slot];
      }
    }
  }
}

// Spreads each round's accesses over the banks. It is linear over the bits.
KS_INLINE constexpr int swizzled(int index) { return index ^ (index >> 3 & 15); }

// Where a thread's eight values lie in the round that transforms the three bits from `Shift` up.
template <int Shift>
KS_INLINE int place_in_round(int j) {
  const int thread = threadIdx.x;
  return swizzled((thread >> Shift << (Shift + 3)) | (thread & ((1 << Shift) - 1))) ^
         swizzled(j << Shift);
}

// Calls visit(a leaf's rounds, as a constant).
template <class Visit>
KS_INLINE void with_rounds(int rounds, Visit visit) {
  for_constants<5, 1>([&](auto known) {
    if (rounds == decltype(known)::value) visit(known);
  });
}

// One side of a leaf: scatter, then radix-8 rounds in shared memory. A thread ends with the
// values at eight consecutive points in its registers.
template <int Rounds>
KS_INLINE void transform_leaf(const Ring& ring, bool signs, const Value* table, int size,
                              const int* places, Value* dense, Value (&values)[8]) {
  constexpr int threads = 1 << 3 * (Rounds - 1);
  const int thread = threadIdx.x;
  if (thread < threads) {
    KS_UNROLL
    for (int j = 0; j < 8; ++j) {
      values[j] = thread + j * threads < size ? table[thread + j * threads] : Value{};
    }
    KS_UNROLL
    for (int j = 0; j < 8; ++j) dense[swizzled(places[thread + j * threads])] = values[j];
  }
  __syncthreads();
  for_constants<Rounds>([&](auto round) {
    constexpr int shift = 3 * (Rounds - 1 - decltype(round)::value);
    if (thread < threads) {
      KS_UNROLL
      for (int j = 0; j < 8; ++j) values[j] = dense[place_in_round<shift>(j)];
      butterfly_in_ring<3>(ring, signs, values);
      KS_UNROLL
      for (int j = 0; j < 8; ++j) {
        if (shift) dense[place_in_round<shift>(j)] = values[j];
      }
    }
    __syncthreads();
  });
}

}  // namespace KS_TARGET
