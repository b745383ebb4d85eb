// Whether a permanent or a hafnian has any term at all. If it has none its value is surely zero,
// however much noise a sum with signs leaves.
#pragma once

#include <algorithm>
#include <numeric>
#include <utility>
#include <vector>

// Edmonds's search for a matching that covers every vertex but the optional ones.
class Blossoms {
 public:
  // is_edge(u, v) is asked for u > v alone.
  template <class IsEdge, class IsOptional>
  bool covers(int count, IsEdge is_edge, IsOptional is_optional) {
    count_ = count, edges_.assign(count * count, false), mates_.assign(count, nobody);
    is_optional_.resize(count);
    for (int u = 0; u < count; ++u) {
      is_optional_[u] = is_optional(u);
      for (int v = 0; v < u; ++v) {
        if (!is_edge(u, v)) continue;
        edges_[u * count + v] = edges_[v * count + u] = true;
        if (mates_[u] == nobody && mates_[v] == nobody) mates_[u] = v, mates_[v] = u;
      }
    }
    for (int root = 0; root < count; ++root) {
      if (mates_[root] == nobody && !is_optional_[root] && !cover(root)) return false;
    }
    return true;
  }

 private:
  static constexpr int nobody = -1;

  // Grows an alternating tree, until it meets a free vertex or can free an optional one.
  bool cover(int root) {
    parents_.assign(count_, nobody), is_even_.assign(count_, false), bases_.resize(count_);
    std::iota(bases_.begin(), bases_.end(), 0);
    queue_.clear(), make_even(root);
    for (std::size_t next = 0; next < queue_.size(); ++next) {
      const int u = queue_[next];
      if (is_optional_[u]) return augment(std::exchange(mates_[u], nobody)), true;
      for (int v = 0; v < count_; ++v) {
        if (!edges_[u * count_ + v] || bases_[u] == bases_[v] || mates_[u] == v) continue;
        if (is_even_[v]) {
          contract(u, v);
        } else if (parents_[v] == nobody) {
          parents_[v] = u;
          if (mates_[v] == nobody) return augment(v), true;
          make_even(mates_[v]);
        }
      }
    }
    return false;
  }

  void make_even(int vertex) { is_even_[vertex] = true, queue_.push_back(vertex); }

  void augment(int vertex) {
    while (vertex != nobody) {
      const int parent = mates_[vertex] = parents_[vertex];
      vertex = std::exchange(mates_[parent], vertex);
    }
  }

  int common_base(int u, int v) {
    is_marked_.assign(count_, false);
    for (; is_marked_[u = bases_[u]] = true, mates_[u] != nobody; u = parents_[mates_[u]]) {
    }
    while (!is_marked_[v = bases_[v]]) v = parents_[mates_[v]];
    return v;
  }

  // The edge closes an odd cycle, all of whose vertices become even.
  void contract(int u, int v) {
    const int base = common_base(u, v);
    is_marked_.assign(count_, false);
    for (auto [end, other] : {std::pair(u, v), std::pair(v, u)}) {
      for (; bases_[end] != base; end = parents_[other]) {
        is_marked_[bases_[end]] = is_marked_[bases_[mates_[end]]] = true;
        parents_[end] = other, other = mates_[end];
      }
    }
    for (int vertex = 0; vertex < count_; ++vertex) {
      if (!is_marked_[bases_[vertex]]) continue;
      bases_[vertex] = base;
      if (!is_even_[vertex]) make_even(vertex);
    }
  }

  int count_;
  std::vector<char> edges_, is_optional_, is_even_, is_marked_;
  std::vector<int> mates_, parents_, bases_, queue_;
};
