// A Hamiltonian cycle, by patching the cycles of a cover together. In an undirected graph that is a
// 2-factor in which an edge may be a cycle by itself. It ends only with a single cycle.
#include "cycle_cover.h"

namespace KS_TARGET {
namespace {

class Patcher {
 public:
  explicit Patcher(const Call& call)
      : call_(call),
        arcs_(call),
        random_(call),
        cover_(call, arcs_),
        parents_(arcs_.count, nobody) {
    std::copy_n(call.array<const int>("successors"), arcs_.count, cover_.next.begin());
  }

  void run() {
    const bool is_directed = call_.integer("is_directed");
    for (int cycles = cover_.label(); cycles > 1;) {
      if (const int merges = cover_.merge()) {
        cycles -= merges;
        continue;
      }
      list_strays();
      const int start = strays_[random_.below(strays_.size())];
      for (int v : strays_) {
        if (!is_directed && v == cover_.root(v) && random_.below(2)) cover_.reverse(v);
      }
      kept_ = cover_.next;
      shake(random_.below(4) ? start : random_.below(arcs_.count));
      int now = cover_.label();
      now -= cover_.merge();
      if (now > cycles + !random_.below(30)) cover_.next = kept_, now = cover_.label();
      cycles = now;
    }
    Record record(call_);
    cover_.report(record, 0);
  }

 private:
  // Lists the vertices outside the largest cycle.
  void list_strays() {
    call_.spend(6ll * arcs_.count);
    int largest = 0;
    for (int v = 0; v < arcs_.count; ++v) {
      if (cover_.size(v) > cover_.size(largest)) largest = v;
    }
    strays_.clear(), largest = cover_.root(largest);
    for (int v = 0; v < arcs_.count; ++v) {
      if (cover_.root(v) != largest) strays_.push_back(v);
    }
  }

  // Exchanges the arcs along a short alternating cycle, which leaves the start by a random arc.
  void shake(int start) {
    const int first = arcs_.from(start).first[random_.below(arcs_.degree(start))];
    const int wanted = cover_.next[start];
    if (first == wanted) return;
    reached_.assign(1, cover_.before(first)), parents_[reached_[0]] = start;
    for (std::size_t i = 0; i < reached_.size() && parents_[start] == nobody; ++i) {
      const int v = reached_[i], degree = arcs_.degree(v), offset = random_.below(degree);
      call_.spend(10 + 8 * degree);
      for (int k = 0; k < degree; ++k) {
        const int robbed = cover_.before(arcs_.from(v).first[(k + offset) % degree]);
        if (parents_[robbed] == nobody) parents_[robbed] = v, reached_.push_back(robbed);
      }
    }
    if (parents_[start] != nobody) {
      for (int v = parents_[start], head = wanted;; v = parents_[v]) {
        std::swap(cover_.next[v], head);
        if (v == start) break;
      }
    }
    for (int v : reached_) parents_[v] = nobody;
  }

  const Call& call_;
  const Arcs arcs_;
  Random random_;
  CycleCover cover_;
  List<int> parents_, reached_, strays_, kept_;
};

}  // namespace

void patching(Call& call) {
  use_budget(call);
  Patcher(call).run();
}

}  // namespace KS_TARGET
