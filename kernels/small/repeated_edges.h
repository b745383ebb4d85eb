// A small hafnian by the kernel of repeated edges. Its photons are paired, and its twin sums are
// compared, as in counts/hafnian/edges.py. Only the planner balances the matrix.
#pragma once

#include <complex>

#include "hafnian.h"

namespace small {

class RepeatedEdges {
 public:
  explicit RepeatedEdges(const Hafnian<Number>& hafnian) : hafnian_(hafnian) {
    std::vector<std::pair<int, int>> left;  // copies, and their index
    for (int i = 0; i < hafnian.size; ++i) {
      if (hafnian.repeats[i]) left.emplace_back(hafnian.repeats[i], i);
    }
    left.insert(left.end(), 2, {hafnian.order() % 2, spare}), left.back().first = 0;
    while (std::sort(left.rbegin(), left.rend()), left[0].first) {
      auto &u = left[0], &v = u.first > 2 * left[1].first ? u : left[1];
      const int copies = &u == &v ? u.first / 2 : v.first;
      edges_.push_back({copies, {u.second, v.second}}), u.first -= copies, v.first -= copies;
    }
    std::sort(edges_.begin(), edges_.end(), [](Edge a, Edge b) { return a.copies < b.copies; });
  }

  // As HafnianEdgesJob counts it, but with whole vectors.
  double work() const {
    const int count = edges_.size(), length = (hafnian_.order() + 3) / 2;
    double nodes = 1, products = 0, bytes = 0;
    for (int depth = 0; depth < count; ++depth) {
      const int vertices = 2 * (count - depth) - 1, entries = vertices * (vertices + 1) / 2;
      products += depth ? std::max(nodes, 4.0) * 4 * (entries + vertices) : 0;
      nodes *= depth ? edges_[depth].copies + 1 : 1;
      products += std::max(nodes, 4.0) * (entries + 3), bytes += 128 * length * (5 * entries + 40);
    }
    const bool fits = edges_.back().copies <= most_edge_copies && bytes < scratch_bytes;
    return fits ? 2 * InFloats<Number>::cost * products * (length * (length + 8) / 2) : HUGE_VAL;
  }

  Number evaluate(Tolerance tolerance) const {
    static const ChosenKernel kernel("hafnian_edges");
    const int count = edges_.size();
    // Vertex 0 holds the loops, and the first edge's ends come last.
    auto index = [&](int vertex) { return edges_[count - (vertex + 1) / 2].ends[vertex % 2]; };
    std::vector<Number> entries(1), radii(2 * count);
    double largest = 0, scale = 1;
    for (int u = 1; u <= 2 * count; ++u) {
      entries.push_back(index(u) == spare ? Number{1, 0} : hafnian_.loop(index(u)));
      for (int v = 1; v <= u; ++v) {
        entries.push_back(
            index(u) == spare || index(v) == spare ? Number{} : hafnian_.pair(index(u), index(v)));
      }
    }
    for (const Number entry : entries) largest = std::max(largest, size_of(entry));
    std::vector<long long> copies;
    long long tasks = 1, outer = 1;
    std::complex<double> turn = 1;  // of the twin's value
    for (const Edge& edge : edges_) {
      auto repeats = [&](int end) {
        return edge.ends[end] == spare ? 1 : hafnian_.repeats[edge.ends[end]];
      };
      const double radius = edge.copies / std::sqrt(repeats(0) * repeats(1));
      const int depth = copies.size();
      radii[depth] = {radius, 0}, radii[count + depth] = {0.6 * radius, 0.8 * radius};
      for (int k = 1; k <= edge.copies; ++k) scale *= k / radius, turn *= std::complex(0.6, -0.8);
      if (depth) scale /= edge.copies + 1;
      if (depth && tasks < 4) tasks *= edge.copies + 1, ++outer;
      copies.push_back(edge.copies);
    }
    Launch launch;
    launch.integer("outer", outer), launch.array("multiplicities", copies.data(), count);
    launch.array("entries", entries.data()), launch.array("radii", radii.data(), 2, count);
    Number out[4];
    launch.add_up(kernel, InFloats<Number>(), tasks, out, 2);
    const std::complex<double> sum(out[0].re, out[0].im),
        twin = std::complex(out[2].re, out[2].im) * turn;
    const double growth = __builtin_powi(2 + hafnian_.order() * largest, hafnian_.order());
    const double error =
        (4 * std::abs(sum - twin) + error_of(size_of(out[1]), hafnian_.order(), growth)) * scale;
    const Number value = {(sum + twin).real() / 2 * scale, (sum + twin).imag() / 2 * scale};
    return tolerance.admits(value, error) ? value : Number{NAN, 0};
  }

 private:
  static constexpr int spare = -1;  // a vertex with a loop alone, which makes the order even
  static constexpr int most_edge_copies = 64;

  struct Edge {
    int copies, ends[2];
  };

  const Hafnian<Number>& hafnian_;
  std::vector<Edge> edges_;
};

}  // namespace small
