// The arguments of a small hafnian, and one item of them.
#pragma once

#include "../common/blossoms.h"
#include "launch.h"
// This needs the primitives, and must not be sorted above them.
#include "../hafnian/state.h"

namespace small {

struct Arguments {
  Numbers matrices, loops, repeats;
  bool has_loops, has_own_loops;  // The latter are not the diagonal.
};

// One item of the arguments. Only the diagonal and the entries below it are read.
template <class Entry>
class Hafnian {
 public:
  const int size;
  const bool has_loops;
  const Entry* const matrix;
  const long long* const repeats;
  Expansion vertices;

  Hafnian(const Arguments& given, Py_ssize_t item)
      : size(given.matrices.length(0)),
        has_loops(given.has_loops),
        matrix(given.matrices.entries<Entry>(item)),
        repeats(given.repeats.entries<long long>(item)),
        loops_(given.has_own_loops ? given.loops.entries<Entry>(item) : matrix),
        loop_step_(given.has_own_loops ? 1 : size + 1) {}

  bool expand() { return vertices.read(repeats, size); }
  int order() const { return vertices.count; }
  int pairs() const { return std::max(2, (order() + 1) / 2); }

  Entry pair(int i, int j) const { return matrix[std::max(i, j) * size + std::min(i, j)]; }
  Entry loop(int index) const { return has_loops ? loops_[index * loop_step_] : Entry{}; }
  Entry edge(int u, int v) const { return pair(vertices.indices[u], vertices.indices[v]); }
  Entry loop_at(int vertex) const { return loop(vertices.indices[vertex]); }

  // The sieve's operations, as HafnianJob counts them.
  double work() const {
    double total = setup_work;
    for (int depth = 0; depth < pairs() - 1; ++depth) {
      const int slots = state_slots(2 * (pairs() - depth - 1) + has_loops);
      total += std::ldexp(slots * (depth + 2) * (depth + 4), std::max(depth - 1, 3));
    }
    return total;
  }

  // As Hafnians.log2_bounds_by_index has it.
  double bound() const {
    double product = 1;
    for (int u = 0; u < order(); ++u) {
      double sum = 1e-3;
      for (int v = 0; v < order(); ++v) sum += u == v ? 0 : size_of(edge(u, v));
      product *= (size_of(loop_at(u)) + std::sqrt(sum)) * (1 + 1e-9);
    }
    return product;
  }

  bool vanishes() const {
    thread_local Blossoms blossoms;
    return !blossoms.covers(
        order(), [&](int u, int v) { return size_of(edge(u, v)) > 0; },
        [&](int vertex) { return size_of(loop_at(vertex)) > 0; });
  }

 private:
  static constexpr double setup_work = 3000;

  const Entry* const loops_;
  const int loop_step_;
};

}  // namespace small
