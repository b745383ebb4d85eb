// What the searches for paths and cycles share. searches/state.py is their side in Python.
#pragma once

#include <algorithm>

#include "budget.h"

namespace KS_TARGET {

constexpr int nobody = -1;

// A graph's arcs, sorted by tail and then by head. An undirected edge is two arcs.
struct Arcs {
  const int count;  // of vertices
  const int *const bounds, *const heads;

  explicit Arcs(const Call& call)
      : count(call.integer("bounds") - 1),
        bounds(call.array<const int>("bounds")),
        heads(call.array<const int>("heads")) {}

  struct Heads {
    const int *first, *last;
    const int* begin() const { return first; }
    const int* end() const { return last; }
  };
  Heads from(int tail) const { return {heads + bounds[tail], heads + bounds[tail + 1]}; }
  int degree(int tail) const { return bounds[tail + 1] - bounds[tail]; }

  int find(int tail, int head) const {
    const int* found = std::lower_bound(from(tail).first, from(tail).last, head);
    return found < from(tail).last && *found == head ? found - heads : nobody;
  }
};

// The longest walk so far. Between turns, a rival's find may raise the least length of use.
class Record {
 public:
  explicit Record(const Call& call)
      : least_(call.array<int>("least")),
        length_(call.array<int>("length")),
        walk_(call.array<int>("walk")),
        enough_(call.integer("enough")) {}

  int least() const { return *least_; }
  bool suffices(int length) const { return length >= enough_; }
  bool is_enough() const { return suffices(*length_); }

  // Records a walk of this length, and returns the array for its vertices.
  int* begin(int length) {
    *length_ = length, *least_ = greater(*least_, length + 1);
    return walk_;
  }

 private:
  int *least_, *length_, *walk_;
  int enough_;
};

class Random {
 public:
  explicit Random(const Call& call) : state_(mix(call.integer("seed") + 1)) {}
  u32 below(u32 limit) { return (mix(++state_) >> 32) * limit >> 32; }

 private:
  u64 state_;
};

}  // namespace KS_TARGET
