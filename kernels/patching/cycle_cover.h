// Disjoint cycles through all vertices, which merge by exchanging two arcs for two others.
#pragma once

#include "../common/walks.h"

namespace KS_TARGET {

class CycleCover {
 public:
  List<int> next;  // a vertex that is its own successor is left out

  CycleCover(const Call& call, const Arcs& arcs)
      : next(arcs.count),
        call_(call),
        arcs_(arcs),
        before_(arcs.count),
        roots_(arcs.count),
        sizes_(arcs.count) {}

  // Numbers the cycles, and returns how many there are. Call it after any change to `next`.
  int label() {
    int cycles = 0;
    call_.spend(5ll * arcs_.count);
    std::fill(roots_.begin(), roots_.end(), nobody);
    for (int root = 0; root < arcs_.count; ++root) {
      if (roots_[root] != nobody) continue;
      sizes_[root] = 0, cycles += next[root] != root;
      for (int v = root; roots_[v] == nobody; v = next[v]) {
        roots_[v] = root, before_[next[v]] = v, ++sizes_[root];
      }
    }
    return cycles;
  }

  int before(int v) const { return before_[v]; }
  int size(int v) { return sizes_[root(v)]; }
  int root(int v) {
    while (roots_[v] != v) v = roots_[v] = roots_[roots_[v]];
    return v;
  }

  void reverse(int start) {
    for (int v = start, left = size(start); left--; v = before_[v]) std::swap(next[v], before_[v]);
  }

  // Merges cycles, and returns how often. The search for each merge runs along the smaller cycle.
  int merge() {
    int merges = 0;
    call_.spend(4ll * arcs_.count);
    for (int a = 0; a < arcs_.count; ++a) {
      if (next[a] == a || 2 * size(a) > arcs_.count) continue;
      call_.spend(15 * arcs_.degree(a));
      for (int head : arcs_.from(a)) {
        const int b = before_[head], cycle = root(a), other = root(b);
        if (b == head || cycle == other || arcs_.find(b, next[a]) == nobody) continue;
        std::swap(next[a], next[b]), std::swap(before_[next[a]], before_[next[b]]);
        roots_[cycle] = other, sizes_[other] += sizes_[cycle], ++merges;
      }
    }
    return merges;
  }

  void report(Record& record, int start) {
    if (size(start) < record.least()) return;
    int* walk = record.begin(size(start));
    for (int v = start, left = size(start); left--; v = next[v]) *walk++ = v;
  }

 private:
  const Call& call_;
  const Arcs& arcs_;
  List<int> before_, roots_, sizes_;
};

}  // namespace KS_TARGET
