// Leaves wait until a vector of them has the same counts, and are then summed one to a lane.
#pragma once

#include "../common/lanes.h"
// These need the rings, and must not be sorted above them.
#include "../common/butterfly.h"
#include "point.h"

namespace KS_TARGET {

template <class Element>
struct Node {
  int counts[3];
  const Element* tables[3];
  Element weight;
};

template <class Ring>
class Leaves {
 public:
  using Element = typename Ring::Element;
  using Value = typename Ring::Value;
  using Scalar = typename Ring::Scalar;
  static constexpr int width = Ring::width, most_elements = 12, unrolled = 5;

  // The leaves of one triple of counts.
  struct Queue {
    int count, lengths[3], entries;
    Bounds runs;
    Element* kept;  // for the tables of those that outlast their parent
    Node<Element> nodes[width];
  };

  Leaves(Call& call, const Ring& ring)
      : call_(call),
        ring_(ring),
        elements_(call.integer("leaf")),
        runs_(call.array<const Run, int>("runs")),
        pairs_(call.array<const Pair, unsigned short>("pairs")),
        table_(call.take<Value>(call.integer("longest"))),
        passing_(call.take<Element>(width * call.integer("longest"))) {}

  Queue& queue(const int (&counts)[3]) {
    const int index = counts[0] * (elements_ + 1) + counts[1];
    if (queues_[index]) return *queues_[index];
    Queue& made = *(queues_[index] = call_.take<Queue>(1));
    made.count = made.entries = 0;
    for (int side = 0; side < 3; ++side) {
      made.entries += made.lengths[side] = choose(elements_, counts[side]);
    }
    made.runs = call_.array<const Bounds, int>("run_bounds")[index];
    made.kept = call_.take<Element>(width * made.entries);
    return made;
  }

  // Returns where the next leaf's tables go. A leaf that is soon summed gets a place in cache.
  Element* buffer(const Queue& queue, bool is_kept) const {
    return (is_kept ? queue.kept : passing_) + queue.count * queue.entries;
  }

  void add(Queue& queue, const Node<Element>& node) {
    queue.nodes[queue.count++] = node;
    if (queue.count == width) empty(queue);
  }

  Sum<Scalar> finish() {
    for (Queue* queue : queues_) {
      if (queue && queue->count) empty(*queue);
    }
    const Sum<Scalar> sum = total_.result(ring_.scalar);
    total_ = {};
    return sum;
  }

 private:
  void empty(Queue& queue) {
    call_.poll();
    Value* to = table_;
    for (int side = 0; side < 3; to += queue.lengths[side++]) {
      const Element* rows[width];
      for (int lane = 0; lane < width; ++lane) {
        rows[lane] = queue.nodes[lesser(lane, queue.count - 1)].tables[side];
      }
      interleave(rows, queue.lengths[side], to);
    }
    const Sum<Ring> sums = sum_runs(ring_, table_, runs_, queue.runs, pairs_);
    for (int lane = 0; lane < queue.count; ++lane) {
      total_.add(ring_.scalar,
                 ring_.lane(sums, lane).times(ring_.scalar, queue.nodes[lane].weight));
    }
    queue.count = 0;
  }

  static void interleave(const Element* const (&rows)[width], int length, Value* to) {
    if (length < width) {
      for (int i = 0; i < length; ++i) {
        for (int lane = 0; lane < width; ++lane) Ring::set(to[i], lane, rows[lane][i]);
      }
      return;
    }
    for (int next = 0; next < length; next += width) {
      const int first = lesser(next, length - width);
      Value square[width];
      KS_UNROLL
      for (int lane = 0; lane < width; ++lane) square[lane] = Ring::load(rows[lane] + first);
      Ring::transpose(square);
      KS_UNROLL
      for (int i = 0; i < width; ++i) to[first + i] = square[i];
    }
  }

  KS_OUTLINE static Sum<Ring> sum_runs(const Ring ring, const Value* table, const Run* runs,
                                       Bounds run_pairs, const Pair* pairs) {
    Sum<Ring> sum;
    for (int run = run_pairs.first; run < run_pairs.end; ++run) {
      sum.add(ring,
              sum_run<unrolled, sizeof(Value), alignof(Value)>(ring, table, runs[run], pairs));
    }
    return sum;
  }

  Call& call_;
  const Ring ring_;
  const int elements_;
  const Run* runs_;
  const Pair* pairs_;
  Value* table_;
  Element* passing_;
  Queue* queues_[(most_elements + 1) * (most_elements + 1)] = {};
  Total<Scalar> total_;
};

}  // namespace KS_TARGET
