// The hafnian's sieve for KS_PAIRS pairs, whose polynomials then have known lengths and multiply
// in registers. A block finishes each subtree of KS_SUBTREE pairs in shared memory. The
// KS_UNROLLED_LEVELS above it go through global memory, as all higher ones do.
#pragma once

#include "cuda.cuh"
// These need the rings, and must not be sorted above them.
#include "../common/constants.h"

namespace KS_TARGET {

constexpr bool has_loops = KS_LOOP;

// The first Length coefficients of a * b + c * d, or of a * b alone.
template <int Length, class Polynomial>
KS_INLINE void multiply(const Ring& ring, Polynomial a, Polynomial b, Polynomial c, Polynomial d,
                        bool has_two, Value (&result)[Length]) {
  constexpr int held = sizeof(Value) > 8 ? 4 : Length;  // of b's coefficients
  Ring::Wide sums[Length] = {};
  KS_ROLLED
  for (int left = 1 + has_two; left; --left, a = c, b = d) {
    KS_UNROLL
    for (int first = 0; first < Length; first += held) {
      Value second[held];
      KS_UNROLL
      for (int i = 0; i < held; ++i) second[i] = first + i < Length ? b[first + i] : Value{};
      KS_UNROLL
      for (int k = 0; k < Length - first; ++k) {
        const Value factor = a[k];
        KS_UNROLL
        for (int i = 0; i < held; ++i) {
          if (first + k + i >= Length) continue;
          auto& sum = sums[first + k + i];
          sum = ring.mul_add(factor, second[i], sum);
          if (k % 2 || i == 0) sum = ring.fold(sum);
        }
      }
    }
  }
  KS_UNROLL
  for (int i = 0; i < Length; ++i) result[i] = ring.narrow(sums[i]);
}

// As contract_entry in point.h. at(j, k) is the parent's B[j][k], or g if j is 0.
template <int Left, class At, class Polynomial>
KS_INLINE void change_of(const Ring& ring, At at, Polynomial closing, int j, int k,
                         Value (&change)[KS_PAIRS - Left + 1]) {
  constexpr int u = 2 * Left + has_loops - 1, v = u - 1;
  multiply(ring, j ? at(u, j) : at(0, 0), j ? at(v, k) : closing, at(v, j), at(u, k), j, change);
}

KS_KERNEL(128)
hafnian_contract_unrolled(const u64* constants, Value* parents, i64 first_parent,
                          i64 stored_parents, int vertices, int signs, int node_bits, i64 first,
                          i64 end, Value* children) {
  const Ring ring(constants);
  each_polynomial(
      parents, first_parent, stored_parents, vertices, node_bits, first, end,
      [&](Strided<Value> state, i64 plus, int j, int k) {
        for_constants<KS_SUBTREE + KS_UNROLLED_LEVELS + 1, KS_SUBTREE + 1>([&](auto pairs) {
          constexpr int left = decltype(pairs)::value, length = KS_PAIRS - left + 1;
          if (vertices != 2 * left + has_loops) return;
          auto at = [&](int row, int column) {
            return state + (row ? pair_slot(row, column) : 0) * length;
          };
          Value change[length];
          change_of<left>(ring, at,
                          j ? state : closing_weight(ring, state, vertices, length, has_loops), j,
                          k, change);
          const int place = (j ? pair_slot(j, k) : 0) * (length + 1);
          KS_UNROLL
          for (int i = 0; i <= length; ++i) {
            store_children(ring, signs, node_bits, plus, first, end, place + i,
                           i < length ? at(j, k)[i] : Value{}, i ? change[i - 1] : Value{},
                           children);
          }
        });
      });
}

// The states of one level of a subtree, without the spare polynomial.
template <int Left>
struct Level {
  static constexpr int length = KS_PAIRS - Left + 1, vertices = 2 * Left + has_loops;
  static constexpr int step = length | 1;  // so that polynomials begin in different banks
  static constexpr int slots = 1 + vertices * (vertices - 1) / 2, nodes = 1 << (KS_SUBTREE - Left);

  static KS_INLINE Value* at(Value* states, int node, int j, int k) {
    return states + (node * slots + (j ? pair_slot(j, k) - 1 : 0)) * step;
  }
  static KS_INLINE Value* closing(Value* states, int node) {
    return at(states, node, vertices - 1, vertices - 2);
  }

  // The last pair's own entry becomes the weight of matching it, or of taking both its loops.
  static KS_INLINE void add_loops(const Ring& ring, Value* states) {
    if constexpr (has_loops) {
      for (u32 i = threadIdx.x; i < nodes * length; i += blockDim.x) {
        const int node = i / length, degree = i % length;
        const Value *a = at(states, node, vertices - 1, 0), *b = at(states, node, vertices - 2, 0);
        Value& sum = closing(states, node)[degree];
        for (int k = 0; k <= degree; ++k) sum = ring.mul_add(a[k], b[degree - k], sum);
      }
      __syncthreads();
    }
  }
};

// A thread for each polynomial of each pair of children, which overwrite their parents.
template <int Left>
KS_INLINE void contract_in_block(const Ring& ring, bool signs, Value* states) {
  using Parents = Level<Left>;
  using Children = Level<Left - 1>;
  constexpr int length = Parents::length;
  Parents::add_loops(ring, states);
  const int parent = threadIdx.x / Children::slots;
  int j, k;
  pair_of(threadIdx.x % Children::slots, j, k);
  auto at = [&](int row, int column) { return Parents::at(states, parent, row, column); };
  Value kept[length] = {}, change[length] = {};
  if (parent < Parents::nodes) {
    change_of<Left>(ring, at, Parents::closing(states, parent), j, k, change);
    KS_UNROLL
    for (int i = 0; i < length; ++i) kept[i] = at(j, k)[i];
  }
  __syncthreads();
  if (parent < Parents::nodes) {
    Value *plus = Children::at(states, 2 * parent, j, k),
          *minus = Children::at(states, 2 * parent + 1, j, k);
    KS_UNROLL
    for (int i = 0; i <= length; ++i) {
      const Value old = i < length ? kept[i] : Value{}, step = i ? change[i - 1] : Value{};
      plus[i] = ring.add(old, step), minus[i] = signs ? ring.sub(old, step) : old;
    }
  }
  __syncthreads();
}

KS_KERNEL(128)
hafnian_subtree(const u64* constants, const Value* states, int signs, i64 nodes_per_item, i64 first,
                i64 end, Value* partials) {
  const Ring ring(constants);
  KS_SHARED(Value, buffer);
  using Root = Level<KS_SUBTREE>;
  using Last = Level<1>;
  for (i64 node = blockIdx.x; node < end - first; node += gridDim.x) {
    for (u32 i = threadIdx.x; i < Root::slots * Root::length; i += blockDim.x) {
      const u32 slot = i / Root::length, place = i + (slot ? Root::length : 0);
      buffer[slot * Root::step + i % Root::length] = states[place * (end - first) + node];
    }
    __syncthreads();
    for_constants<KS_SUBTREE - 1>([&](auto depth) {
      contract_in_block<KS_SUBTREE - decltype(depth)::value>(ring, signs, buffer);
    });
    Last::add_loops(ring, buffer);
    Sum<Ring> sum;
    for (u32 i = threadIdx.x; i < Last::nodes * Last::length; i += blockDim.x) {
      const int leaf = i % Last::nodes, k = i / Last::nodes;
      const Value weight = Last::closing(buffer, leaf)[Last::length - 1 - k];
      sum.add(ring, ring.mul(Last::at(buffer, leaf, 0, 0)[k], weight), is_odd_set(leaf));
    }
    sum = block_sum(ring, sum, buffer);
    if (threadIdx.x == 0)
      store_sum(partials, node, sum, ring, is_odd_set((first + node) & (nodes_per_item - 1)));
  }
}

}  // namespace KS_TARGET
