// The longest cycle through an anchor, by branch and bound.
//
// The bound gives each vertex a successor, and pays 1 for a loop, which leaves it out. A cycle
// without the anchor must lose an arc: branch i forbids its arc i, and fixes those before it
// (Carpaneto and Toth). Each branch costs one shortest augmenting path.
#include <functional>

#include "../patching/cycle_cover.h"

namespace KS_TARGET {
namespace {

class Assignment {
 public:
  explicit Assignment(const Call& call)
      : call_(call),
        arcs_(call),
        record_(call),
        cover_(call, arcs_),
        heads_(arcs_.count, nobody),
        tails_(arcs_.count, nobody),
        prices_(arcs_.count),
        is_fixed_(arcs_.count),
        is_forbidden_(arcs_.bounds[arcs_.count] + arcs_.count),
        distances_(arcs_.count, far),
        parents_(arcs_.count) {}

  // Each of the last vertices is the anchor in turn, and is then left out.
  void run() {
    for (int v = 0; v < arcs_.count; ++v) augment(v), trail_.clear();
    for (int anchor = arcs_.count - 1; bound() >= record_.least(); --anchor) {
      if (forbid(anchor, anchor)) search(anchor);
      if (record_.is_enough() || anchor == call_.integer("first_anchor")) return;
      undo_to(0);
      for (int head : arcs_.from(anchor)) forbid(anchor, head);
      trail_.clear();
    }
  }

 private:
  static constexpr int far = 1 << 30;

  struct Branching {
    List<int> tails;    // of the cycle's arcs that are still to be forbidden
    int head;           // of the arc that is forbidden now
    std::size_t trail;  // before that
  };

  void set(int& place, int value) { trail_.push_back({&place, place}), place = value; }
  void undo_to(std::size_t size) {
    for (; trail_.size() > size; trail_.pop_back()) *trail_.back().first = trail_.back().second;
  }

  int bound() const {
    call_.spend(arcs_.count);
    int covered = 0;
    for (int v = 0; v < arcs_.count; ++v) covered += heads_[v] != v;
    return covered;
  }

  int loop(int v) const { return arcs_.bounds[arcs_.count] + v; }

  // Returns false if no assignment is left.
  bool forbid(int tail, int head) {
    set(is_forbidden_[tail == head ? loop(tail) : arcs_.find(tail, head)], true);
    if (heads_[tail] != head) return true;
    set(tails_[head], nobody), set(heads_[tail], nobody);
    return augment(tail);
  }

  void reach(int tail, int head, int distance) {
    distance += (tail == head) - prices_[head];
    if (is_fixed_[head] || distance >= distances_[head]) return;
    if (distances_[head] == far) reached_.push_back(head);
    distances_[head] = distance, parents_[head] = tail;
    heap_.push_back({2 * distance + (tails_[head] != nobody), head});  // a free head wins a tie
    std::push_heap(heap_.begin(), heap_.end(), std::greater<>());
    call_.spend(70);
  }

  // Dijkstra's search for a head, under prices that keep the assignment optimal.
  bool augment(int start) {
    int found = nobody;
    for (int tail = start, distance = 0; found == nobody;) {
      call_.spend(20 + 3 * arcs_.degree(tail));
      for (int arc = arcs_.bounds[tail]; arc < arcs_.bounds[tail + 1]; ++arc) {
        if (!is_forbidden_[arc]) reach(tail, arcs_.heads[arc], distance);
      }
      if (!is_forbidden_[loop(tail)]) reach(tail, tail, distance);
      const int head = nearest();
      if (head == nobody) break;
      if ((tail = tails_[head]) == nobody) found = head;
      distance = distances_[head] + prices_[head] - (tail == head);
    }
    for (int head : reached_) {
      const int lead = found == nobody ? 0 : distances_[found] - distances_[head];
      if (lead > 0) set(prices_[head], prices_[head] - lead);
    }
    for (int head = found; head != nobody;) {
      const int tail = parents_[head], freed = heads_[tail];
      set(tails_[head], tail), set(heads_[tail], head), head = freed;
    }
    for (int head : reached_) distances_[head] = far;
    reached_.clear(), heap_.clear();
    return found != nobody;
  }

  int nearest() {
    while (!heap_.empty()) {
      std::pop_heap(heap_.begin(), heap_.end(), std::greater<>());
      const auto [key, head] = heap_.back();
      heap_.pop_back();
      if (key >> 1 == distances_[head]) return head;
    }
    return nobody;
  }

  void search(int anchor) {
    List<Branching> stack;
    for (bool is_feasible = true; !record_.is_enough();) {
      if (is_feasible && may_improve(anchor)) stack.push_back({loosest_cycle(anchor), nobody, 0});
      for (; !stack.empty(); stack.pop_back()) {
        Branching& top = stack.back();
        if (top.head != nobody) {
          undo_to(top.trail);
          set(is_fixed_[top.head], true);
        }
        if (!top.tails.empty() && (top.head == nobody || bound() >= record_.least())) break;
      }
      if (stack.empty()) return;
      Branching& top = stack.back();
      const int tail = top.tails.back();
      top.tails.pop_back(), top.head = heads_[tail], top.trail = trail_.size();
      is_feasible = forbid(tail, top.head);
    }
  }

  // Reports the anchor's cycle, with all that can be patched into it.
  bool may_improve(int anchor) {
    const int most = bound();
    if (most < record_.least()) return false;
    cover_.next = heads_, cover_.label();
    while (cover_.merge()) continue;
    cover_.report(record_, anchor);
    return most >= record_.least();
  }

  // Lists the tails of the arcs that are not fixed, on the cycle that has fewest of them.
  List<int> loosest_cycle(int anchor) {
    cover_.next = heads_, cover_.label();
    List<int> best, unfixed;
    bool has_any = false;
    for (int root = 0; root < arcs_.count; ++root) {
      if (heads_[root] == root || cover_.root(root) != root || root == cover_.root(anchor))
        continue;
      unfixed.clear();
      for (int v = root, left = cover_.size(root); left--; v = heads_[v]) {
        if (!is_fixed_[heads_[v]]) unfixed.push_back(v);
      }
      if (!std::exchange(has_any, true) || unfixed.size() < best.size()) best.swap(unfixed);
    }
    return best;
  }

  const Call& call_;
  const Arcs arcs_;
  Record record_;
  CycleCover cover_;
  List<int> heads_, tails_, prices_, is_fixed_;  // by tail; the others by head
  List<int> is_forbidden_;                       // by arc, and then the loops
  List<int> distances_, parents_, reached_;
  List<std::pair<int, int>> heap_;
  List<std::pair<int*, int>> trail_;
};

}  // namespace

void assignment(Call& call) {
  use_budget(call);
  Assignment(call).run();
}

}  // namespace KS_TARGET
