// The hafnian's sieve, breadth first: a state is far too big for one thread's stack. A node is an
// item and its signs so far; a level's buffer interleaves the states of consecutive nodes.
#pragma once

#include "../common/launch.cuh"
// These need the rings, and must not be sorted above them.
#include "point.h"

namespace KS_TARGET {

// The states at depth 0 of the items [first, end), from their rows.
KS_KERNEL(256)
hafnian_begin(const Value* rows, i64 row_stride, i64 slots, i64 first, i64 end, Value* states) {
  for (i64 i = first_index(); i < slots * (end - first); i += index_step()) {
    states[i] = rows[(first + i % (end - first)) * row_stride + i / (end - first)];
  }
}

// The polynomial of this number in a state, not counting the spare: B[j][k], or g if j is 0.
KS_INLINE void pair_of(int number, int& j, int& k) {
  for (j = number > 0, k = number - j; j && k >= j; ++j) k -= j;
}

// Calls visit(state, first child, j, k) for the parents of the nodes [first, end), with a thread
// for each polynomial of their children. `node_bits` is 1, or 0 where the sign is fixed.
template <class Visit>
KS_INLINE void each_polynomial(Value* parents, i64 first_parent, i64 stored_parents, int vertices,
                               int node_bits, i64 first, i64 end, Visit visit) {
  const i64 count = ((end - 1) >> node_bits) + 1 - (first >> node_bits);
  const int polynomials = state_slots(vertices - 2) - 1;
  for (i64 index = first_index(); index < count * polynomials; index += index_step()) {
    const i64 parent = (first >> node_bits) + index % count;
    int j, k;
    pair_of(int(index / count), j, k);
    visit(Strided<Value>{parents + (parent - first_parent), stored_parents}, parent << node_bits, j,
          k);
  }
}

KS_INLINE void store_children(const Ring& ring, bool signs, int node_bits, i64 plus, i64 first,
                              i64 end, int place, Value kept, Value change, Value* children) {
  const i64 at = place * (end - first) + plus - first;
  if (plus >= first) children[at] = ring.add(kept, change);
  if (node_bits && plus + 1 < end) children[at + 1] = signs ? ring.sub(kept, change) : kept;
}

KS_KERNEL(128)
hafnian_contract(const u64* constants, Value* parents, i64 first_parent, i64 stored_parents,
                 int vertices, int length, int loop, int signs, int node_bits, i64 first, i64 end,
                 Value* children) {
  const Ring ring(constants);
  each_polynomial(parents, first_parent, stored_parents, vertices, node_bits, first, end,
                  [&](Strided<Value> state, i64 plus, int j, int k) {
                    contract_entry(ring, state, vertices, length, loop, j, k,
                                   [&](int place, Value kept, Value change) {
                                     store_children(ring, signs, node_bits, plus, first, end, place,
                                                    kept, change, children);
                                   });
                  });
}

KS_KERNEL(128)
hafnian_leaf(const u64* constants, Value* states, int length, int loop, i64 nodes_per_item,
             i64 first, i64 end, Value* partials) {
  const Ring ring(constants);
  for (i64 i = first_index(); i < end - first; i += index_step()) {
    const Sum<Ring> sum =
        close_last_pair(ring, Strided<Value>{states + i, end - first}, length, loop);
    store_sum(partials, i, sum, ring, is_odd_set((first + i) & (nodes_per_item - 1)));
  }
}

}  // namespace KS_TARGET
