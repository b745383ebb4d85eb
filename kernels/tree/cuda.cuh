// The scaled route on its tree: the tau-restriction gather, which moves no values; Yates's
// algorithm, a mode at a time for a batch of nodes; and the products at the leaves.
#pragma once

#include "../common/launch.cuh"
// These need the rings, and must not be sorted above them.
#include "../common/butterfly.h"
#include "point.h"

namespace KS_TARGET {

// The unrolled elements of a leaf. They are fewer where a product takes more registers and code.
constexpr int unrolled = Ring::cheap_product ? 6 : Ring::is_float || sizeof(Value) == 4 ? 4 : 3;

struct Node {
  const Value *sources[3], *tables[3];  // its parent's, and its own
  i64 lengths[3];
  unsigned char counts[4];
  int term;
};
static_assert(sizeof(Node) == 80, "Python allocates them");

// Makes the nodes [first, end) of a level, numbered across the items. `this_level` and
// `parents_level` are Tree.descendants of this level and of the one above.
KS_KERNEL(128)
tree_gather(const u64* constants, const Value* x, const Value* y, const Value* z, i64 x_stride,
            i64 y_stride, i64 z_stride, int x_size, int y_size, int z_size, int n,
            const int* levels, const int* splits, const int* bounds, const int* slices,
            const i64* offsets, const Value* weights, const i64* binomials, int level,
            const i64* this_level, const i64* parents_level, i64 first, i64 end, i64 first_parent,
            const i64* parents, const Value* parent_weights, Value* buffers, i64 buffer_size,
            i64* nodes, Value* node_weights) {
  const Ring ring(constants);
  const TermRows<Value> rows = {reinterpret_cast<const Bounds*>(bounds), nullptr, slices, offsets,
                                n};
  for (i64 i = first_index(); i < end - first; i += index_step()) {
    const int root = x_size * (n + 1) + y_size;
    const i64 item = (first + i) / this_level[root];
    i64 rank = first + i - item * this_level[root],
        parent = item * parents_level[root] - first_parent;
    int counts[3] = {x_size, y_size, z_size}, term = 0;
    for (int above = 1; above <= level; ++above) {
      for (const Split* split = reinterpret_cast<const Split*>(splits) + levels[above - 1];;
           ++split) {
        const int a = counts[0] - split->counts[0], b = counts[1] - split->counts[1];
        const int c = counts[2] - split->counts[2], at = (above * (n + 1) + a) * (n + 1) + b;
        if ((a | b | c) < 0) continue;
        const i64 terms = split->end_term - split->first_term, each = this_level[at];
        const i64 passed = rank >= terms * each ? terms : each > 1 ? rank / each : rank;
        rank -= passed * each;
        if (above < level) parent += passed * parents_level[at];
        if (passed == terms) continue;
        counts[0] = a, counts[1] = b, counts[2] = c, term = split->first_term + int(passed);
        break;
      }
    }
    Node& node = reinterpret_cast<Node*>(nodes)[i];
    const Value* const roots[3] = {x + item * x_stride, y + item * y_stride, z + item * z_stride};
    const i64* lengths = binomials + (counts[0] + counts[1] + counts[2]) * binomial_stride;
    i64 used = i * buffer_size;
    KS_UNROLL
    for (int side = 0; side < 3; ++side) {
      const Value* source =
          parents ? reinterpret_cast<const Node*>(parents)[parent].tables[side] : roots[side];
      const Bounds row = rows.of(term, side);
      const bool is_slice = row.end - row.first == 1;
      node.sources[side] = source;
      node.tables[side] = is_slice  ? source + rows.offset(row.first, counts[side])
                          : buffers ? buffers + used
                                    : nullptr;
      used += node.lengths[side] = lengths[counts[side]];
      node.counts[side] = counts[side];
    }
    node.term = term;
    node_weights[i] = parents ? ring.mul(parent_weights[parent], weights[term]) : weights[term];
  }
}

// Fills one side of a node's table from `first` on, striding over blocks. All access is coalesced.
KS_INLINE void combine(const Ring& ring, const TermRows<Value>& rows, const Node& node, int side,
                       i64 first, i64 blocks, Value* to) {
  constexpr int strip = 4;
  const Bounds row = rows.of(node.term, side);
  const i64 length = node.lengths[side], span = strip * blockDim.x;
  const int below = node.counts[side];
  for (i64 i = first * span + threadIdx.x; i < length; i += blocks * span) {
    Value sums[strip] = {};
    KS_ROLLED
    for (int entry = row.first; entry < row.end; ++entry) {
      const Value* from = node.sources[side] + rows.offset(entry, below) + i;
      const Value factor = row.end - row.first > 1 ? rows.entries[entry] : ring.one();
      KS_UNROLL
      for (int j = 0; j < strip; ++j) {
        if (i + j * blockDim.x < length)
          sums[j] = ring.mul_add(factor, from[j * blockDim.x], sums[j]);
      }
    }
    KS_UNROLL
    for (int j = 0; j < strip; ++j) {
      if (i + j * blockDim.x < length) to[i + j * blockDim.x] = sums[j];
    }
  }
}

// Fills the tables that are no slices, with 2^chunk_bits blocks for each node.
KS_KERNEL(128)
tree_yates(const u64* constants, int n, const int* bounds, const Value* entries, const int* slices,
           const i64* offsets, const i64* nodes, i64 count, int chunk_bits) {
  const Ring ring(constants);
  const TermRows<Value> rows = {reinterpret_cast<const Bounds*>(bounds), entries, slices, offsets,
                                n};
  const i64 chunks = i64(1) << chunk_bits;
  for (i64 index = blockIdx.x; index < count << chunk_bits; index += gridDim.x) {
    const Node& node = reinterpret_cast<const Node*>(nodes)[index >> chunk_bits];
    KS_ROLLED
    for (int side = 0; side < 3; ++side) {
      const Bounds row = rows.of(node.term, side);
      if (row.end - row.first == 1) continue;
      combine(ring, rows, node, side, index & (chunks - 1), chunks,
              const_cast<Value*>(node.tables[side]));
    }
  }
}

// A block for each leaf, whose tables it makes in shared memory, and a thread for each run.
KS_KERNEL(128)
tree_products(const u64* constants, int n, int leaf, const int* bounds, const Value* entries,
              const int* slices, const i64* offsets, const int* run_bounds, const int* runs,
              const unsigned short* pairs, const i64* nodes, const Value* node_weights, i64 count,
              Value* partials) {
  const Ring ring(constants);
  const TermRows<Value> rows = {reinterpret_cast<const Bounds*>(bounds), entries, slices, offsets,
                                n};
  KS_SHARED(Value, table);
  for (i64 index = blockIdx.x; index < count; index += gridDim.x) {
    const Node& node = reinterpret_cast<const Node*>(nodes)[index];
    KS_ROLLED
    for (int side = 0, start = 0; side < 3; start += int(node.lengths[side++])) {
      combine(ring, rows, node, side, 0, 1, table + start);
    }
    __syncthreads();
    const Bounds leaf_runs =
        reinterpret_cast<const Bounds*>(run_bounds)[node.counts[0] * (leaf + 1) + node.counts[1]];
    Sum<Ring> sum;
    for (int number = leaf_runs.first + threadIdx.x; number < leaf_runs.end; number += blockDim.x) {
      const Run run = reinterpret_cast<const Run*>(runs)[number];
      sum.add(ring, sum_run<unrolled, 1>(ring, table, run, reinterpret_cast<const Pair*>(pairs)));
    }
    sum = block_sum(ring, sum, table);
    if (threadIdx.x == 0)
      store_sum(partials, index, sum.times(ring, node_weights[index]), ring, false);
  }
}

}  // namespace KS_TARGET
