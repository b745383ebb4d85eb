// The scaled route on its tree: the tau-restriction gather, which moves no values; Yates's
// algorithm, a mode at a time for a batch of nodes; and the products at the leaves.
#pragma once

#include "../common/launch.cuh"
#include "../common/measure.cuh"
// These need the rings, and must not be sorted above them.
#include "../common/butterfly.h"
#include "point.h"
#include "siblings.cuh"

namespace KS_TARGET {

// The unrolled elements of a leaf. They are fewer where a product takes more registers and code.
constexpr int unrolled = sizeof(Value) > 8 ? 5 : Ring::is_float || sizeof(Value) == 4 ? 6 : 3;

struct Node {
  Chunk chunk;
  const Value *sources[3], *tables[3];  // its parent's, and its own
  i64 lengths[3];
  unsigned char counts[4];
};
static_assert(sizeof(Node) == 96, "Python allocates them");

// Makes the nodes [first, end) of a level, numbered across the items. `this_level` and
// `parents_level` are Tree.descendants of this level and of the one above.
KS_KERNEL(128)
tree_gather(const u64* constants, const Value* x, const Value* y, const Value* z, i64 x_stride,
            i64 y_stride, i64 z_stride, int x_size, int y_size, int z_size, int n,
            const int* levels, const int* splits, const int* bounds, const int* slices,
            const i64* offsets, const int* chunks, const Value* weights, const i64* binomials,
            int level, const i64* this_level, const i64* parents_level, i64 first, i64 end,
            i64 first_parent, const i64* parents, const Value* parent_weights, Value* buffers,
            i64 buffer_size, i64* nodes, Value* node_weights) {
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
    node.chunk = reinterpret_cast<const Chunk*>(chunks)[term];
    node_weights[i] = parents ? ring.mul(parent_weights[parent], weights[term]) : weights[term];
  }
}

// Calls visit(node number, its siblings) for each set of siblings that begins in a window of nodes.
// A chunk is cut into sets of most_of(node), which is a power of two.
template <class Most, class Visit>
KS_INLINE void each_siblings(const Node* nodes, i64 count, i64 first, int window, Most most_of,
                             Visit visit) {
  for (i64 node = first; node < lesser(count, first + window);) {
    const Chunk chunk = nodes[node].chunk;
    const int most = most_of(nodes[node]), place = chunk.place & (most - 1);
    const int left =
        int(lesser<i64>(lesser<int>(chunk.size - chunk.place, most - place), count - node));
    if (node == 0 || place == 0) visit(node, Siblings{chunk, left});
    node += left;
  }
}

// Fills the tables that are no slices, with 2^piece_bits blocks for each window of nodes.
KS_KERNEL(384)
tree_yates(const u64* constants, int n, const int* reads, const Value* coefficients,
           const i64* offsets, const i64* nodes, i64 count, int piece_bits) {
  const Ring ring(constants);
  const Node* const all = reinterpret_cast<const Node*>(nodes);
  const i64 windows = (count + most_siblings - 1) / most_siblings, pieces = i64(1) << piece_bits;
  const int warps = blockDim.x / warp_size;
  for (i64 index = blockIdx.x; index < windows << piece_bits; index += gridDim.x) {
    const i64 first = ((index & (pieces - 1)) * warps + threadIdx.x / warp_size) * Strips::span;
    auto fill = [&](i64 number, const Siblings& siblings) {
      const Node& node = all[number];
      KS_ROLLED
      for (int side = 0; side < 3; ++side) {
        const int first_read = siblings.first_read(side), end_read = siblings.first_read(side + 1);
        const i64 length = first_read < end_read ? node.lengths[side] : 0;
        for (i64 start = first; start < length; start += pieces * warps * Strips::span) {
          const int left = int(lesser<i64>(length - start, Strips::span));
          const Slices<Value> slices = {reinterpret_cast<const Read*>(reads), coefficients,
                                        offsets + node.counts[side], n, node.sources[side] + start};
          Strips(ring, slices, first_read, end_read, left)
              .each_row(siblings, [&](int sibling, const Value* values) {
                Value* const to = const_cast<Value*>((&node)[sibling].tables[side]) + start;
                Strips::each_entry(left, [&](int j, int at) { to[at] = values[j]; });
              });
        }
      }
    };
    each_siblings(
        all, count, (index >> piece_bits) * most_siblings, most_siblings,
        [](const Node&) { return most_siblings; }, fill);
  }
}

// Where the entries of a leaf's side lie in shared memory. See kronscale_gpu/jobs/tree/warps.py.
struct Padding {
  int first_place, bytes;
};

// A run that carries its next pair, which is loaded while the one before is summed.
struct alignas(16) WarpRun {
  short shape;
  unsigned short place;
  Pair ahead;
  int first_pair, end_pair;

  KS_INLINE Pair take(const Pair* pairs, int pair) {
    const Pair taken = ahead;
    ahead = pairs[pair + 1];
    return taken;
  }
};

// A block takes sibling leaves together, and makes their tables in shared memory, `leaf_bytes`
// apart. Then 2^sibling_bits neighbouring lanes sum the same run, each of another leaf, so they
// never diverge, and read from different banks. Leaves of more than `most_entries` take twice the
// room, and go half as many at a time. A block adds up a window of leaves, and gives the sum to one
// of them for each item. `count` leaves follow `first`.
KS_KERNEL(512)
tree_products(const u64* constants, int n, int leaf, const int* reads, const Value* coefficients,
              const i64* offsets, const int* paddings, const unsigned short* places,
              const int* run_bounds, const int* runs, const unsigned short* pairs, int sibling_bits,
              int leaf_bytes, int most_entries, int window, i64 first, i64 leaves_per_item,
              const i64* nodes, const Value* node_weights, i64 count, Value* partials) {
  const Ring ring(constants);
  const Node* const all = reinterpret_cast<const Node*>(nodes);
  KS_SHARED(char, tables);
  const int warps = blockDim.x / warp_size, sibling = threadIdx.x & ((1 << sibling_bits) - 1);
  auto is_large = [&](const Node& node) -> int {
    return int(node.lengths[0]) + int(node.lengths[1]) + int(node.lengths[2]) > most_entries;
  };
  auto most_of = [&](const Node& node) { return 1 << (sibling_bits - is_large(node)); };
  for (i64 begin = i64(blockIdx.x) * window; begin < count; begin += i64(gridDim.x) * window) {
    i64 item_end = ((first + begin) / leaves_per_item + 1) * leaves_per_item - first;
    Sum<Ring> sum;
    each_siblings(all, count, begin, window, most_of, [&](i64 number, const Siblings& siblings) {
      const Node& node = all[number];
      const int stride = leaf_bytes << is_large(node);
      // The warps take the strips of all three sides in turn.
      int start = threadIdx.x / warp_size * Strips::span, side_start = 0;
      KS_ROLLED
      for (int side = 0; side < 3; ++side) {
        const int length = int(node.lengths[side]), below = node.counts[side];
        const Padding padding = reinterpret_cast<const Padding*>(paddings)[below];
        for (; start < length; start += warps * Strips::span) {
          const int left = length - start;
          const Slices<Value> slices = {reinterpret_cast<const Read*>(reads), coefficients,
                                        offsets + below, n, node.sources[side] + start};
          const Strips strips(ring, slices, siblings.first_read(side),
                              siblings.first_read(side + 1), left);
          const unsigned short* const strip_places = places + padding.first_place + start;
          int to[Strips::entries] = {};
          Strips::each_entry(left, [&](int j, int at) { to[j] = strip_places[at]; });
          strips.each_row(siblings, [&](int row, const Value* values) {
            char* const table = tables + row * stride + side_start;
            Strips::each_entry(
                left, [&](int j, int) { *reinterpret_cast<Value*>(table + to[j]) = values[j]; });
          });
        }
        start -= (length + Strips::span - 1) / Strips::span * Strips::span;
        side_start += padding.bytes;
      }
      // What the sums will need is loaded ahead, since there are few warps to hide the wait.
      const Bounds leaf_runs =
          reinterpret_cast<const Bounds*>(run_bounds)[node.counts[0] * (leaf + 1) + node.counts[1]];
      auto run_at = [&](int at) {
        return reinterpret_cast<const WarpRun*>(runs)[lesser(at, leaf_runs.end - 1)];
      };
      int at = leaf_runs.first + (threadIdx.x >> sibling_bits);
      WarpRun next = run_at(at);
      const Value weight = node_weights[number + lesser(sibling, siblings.count - 1)];
      __syncthreads();
      if (sibling < siblings.count) {
        Sum<Ring> of_leaf;
        const Value* const table = reinterpret_cast<const Value*>(tables + sibling * stride);
        while (at < leaf_runs.end) {
          WarpRun run = next;
          next = run_at(at += blockDim.x >> sibling_bits);
          of_leaf.add(ring, sum_run<unrolled, 1, 16>(ring, table, run,
                                                     reinterpret_cast<const Pair*>(pairs)));
        }
        sum.add(ring, of_leaf.times(ring, weight));
      }
      // Siblings belong to one item, so its end is the end of some siblings.
      const i64 end = number + siblings.count;
      if (end > item_end) item_end += leaves_per_item;
      Sum<Ring> total;
      if (end == item_end || end >= lesser(count, begin + window)) {
        total = block_sum(ring, sum, reinterpret_cast<Value*>(tables)), sum = {};
      } else {
        __syncthreads();
      }
      if (threadIdx.x < siblings.count) {
        store_sum(partials, number + threadIdx.x, threadIdx.x ? Sum<Ring>{} : total, ring, false);
      }
    });
  }
}

}  // namespace KS_TARGET
