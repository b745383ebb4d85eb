// The hafnian's sieve, breadth first: a state is far too big for one thread's stack. A node is an
// item and its signs so far; a level's buffer interleaves the states of consecutive nodes.
#pragma once

#include "../common/launch.cuh"
// After the rings.
#include "point.h"

#ifndef KS_SINGLE_PRECISION
namespace KS_TARGET {

// The states at depth 0 of the items [first, end), from their rows.
KS_KERNEL(256)
hafnian_begin(const Value* rows, i64 row_stride, i64 slots, i64 first, i64 end, Value* states) {
  for (i64 i = first_index(); i < slots * (end - first); i += index_step()) {
    states[i] = rows[(first + i % (end - first)) * row_stride + i / (end - first)];
  }
}

// Makes the nodes [first, end): a thread for each parent and each polynomial of its children.
// `node_bits` is 1, or 0 where the sign is fixed.
KS_KERNEL(128)
hafnian_contract(const u64* constants, Value* parents, i64 first_parent, i64 stored_parents,
                 int vertices, int length, int loop, int signs, int node_bits, i64 first, i64 end,
                 Value* children) {
  const Ring ring(constants);
  const i64 count = ((end - 1) >> node_bits) + 1 - (first >> node_bits);
  const int polynomials = state_slots(vertices - 2) - 1;
  for (i64 index = first_index(); index < count * polynomials; index += index_step()) {
    const i64 parent = (first >> node_bits) + index % count, plus = parent << node_bits;
    int j = 0, k = int(index / count) - 1;
    if (k >= 0) {
      for (j = 1; k >= j; ++j) k -= j;
    }
    const Strided<Value> state = {parents + (parent - first_parent), stored_parents};
    contract_entry(ring, state, vertices, length, loop, j, k,
                   [&](int place, Value kept, Value change) {
                     const i64 at = place * (end - first) + plus - first;
                     if (plus >= first) children[at] = ring.add(kept, change);
                     if (node_bits && plus + 1 < end)
                       children[at + 1] = signs ? ring.sub(kept, change) : kept;
                   });
  }
}

KS_KERNEL(128)
hafnian_leaf(const u64* constants, Value* states, int length, int loop, i64 nodes_per_item,
             i64 first, i64 end, Value* partials) {
  const Ring ring(constants);
  for (i64 i = first_index(); i < end - first; i += index_step()) {
    const Sum<Ring> sum =
        close_last_pair(ring, Strided<Value>{states + i, end - first}, length, loop);
    store_sum(partials, i, sum, ring, is_odd_set((first + i) % nodes_per_item));
  }
}

}  // namespace KS_TARGET
#endif
