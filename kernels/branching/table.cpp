// A Hamiltonian cycle of an undirected graph, by taking or dropping one edge at a time.
//
// A vertex with two edges left takes both, one with two taken drops the rest, and the edge that
// would close a short cycle is dropped. It branches where it has lately failed most, over the edges
// left there, and restarts ever less often, so it is complete.
#include "../common/walks.h"

namespace KS_TARGET {
namespace {

class Brancher {
 public:
  explicit Brancher(const Call& call)
      : call_(call),
        arcs_(call),
        random_(call),
        states_(arcs_.bounds[arcs_.count], open),
        twins_(states_.size()),
        vertices_(arcs_.count),
        leaders_((arcs_.count + block - 1) / block, stale) {
    List<int> next(arcs_.bounds, arcs_.bounds + arcs_.count);
    for (std::size_t arc = 0; arc < twins_.size(); ++arc) twins_[arc] = next[arcs_.heads[arc]]++;
    for (int v = 0; v < arcs_.count; ++v) {
      vertices_[v] = {2, arcs_.degree(v), v, 1};
      queue_.push_back(v);
    }
  }

  void run() {
    double patience = 30;  // failures before a restart
    for (int failures = 0;;) {
      if (propagate()) {
        if (taken_ == arcs_.count) return report();
        if (failures > patience) {
          if (!decisions_.empty()) undo_to(decisions_[0].trail);
          decisions_.clear(), failures = 0, patience *= 1.03;
        }
        decisions_.push_back({choose_arc(choose_vertex()), trail_.size()});
        take(decisions_.back().arc);
      } else {
        if (decisions_.empty()) return;
        const Decision last = decisions_.back();
        decisions_.pop_back(), ++failures;
        undo_to(last.trail);
        blame(tail(last.arc));
        drop(last.arc);
      }
    }
  }

 private:
  enum State : char { open, taken, dropped };
  static constexpr int block = 32, stale = -2;

  struct Vertex {
    int needs, open, mate;  // `mate` is the other end of its path
    float failures;
  };
  struct Change {
    int arc, first_end, second_end;  // the ends of the path that taking it made
  };
  struct Decision {
    int arc;
    std::size_t trail;
  };

  int tail(int arc) const { return arcs_.heads[twins_[arc]]; }

  void settle(int arc, State state) {
    const int change = state == open ? 1 : -1;
    const bool counts = state == taken || states_[arc] == taken;
    states_[arc] = states_[twins_[arc]] = state;
    taken_ -= change * counts;
    for (int v : {tail(arc), arcs_.heads[arc]}) {
      vertices_[v].open += change, vertices_[v].needs += change * counts;
      leaders_[v / block] = stale;
      if (state != open) queue_.push_back(v);
    }
  }

  void drop(int arc) {
    trail_.push_back({arc, nobody, nobody});
    settle(arc, dropped);
  }

  // Takes an edge. Both its ends must still need one.
  void take(int arc) {
    const int a = vertices_[tail(arc)].mate, b = vertices_[arcs_.heads[arc]].mate;
    trail_.push_back({arc, a, b});
    settle(arc, taken);
    vertices_[a].mate = b, vertices_[b].mate = a;
    const int closing = taken_ < arcs_.count - 1 ? arcs_.find(a, b) : nobody;
    if (closing != nobody && states_[closing] == open) drop(closing);
  }

  void undo_to(std::size_t size) {
    for (; trail_.size() > size; trail_.pop_back()) {
      const auto [arc, a, b] = trail_.back();
      settle(arc, open);
      if (a != nobody) vertices_[a].mate = tail(arc), vertices_[b].mate = arcs_.heads[arc];
    }
  }

  bool propagate() {
    while (!queue_.empty()) {
      const int v = queue_.back();
      const Vertex& vertex = vertices_[v];
      queue_.pop_back();
      call_.spend(20);
      if (vertex.open < vertex.needs) return fail(v);
      if (!vertex.open || (vertex.needs && vertex.open > vertex.needs)) continue;
      call_.spend(arcs_.degree(v));
      for (int arc = arcs_.bounds[v]; arc < arcs_.bounds[v + 1]; ++arc) {
        if (states_[arc] != open) continue;
        if (!vertex.needs) drop(arc);
        else if (vertices_[arcs_.heads[arc]].needs) take(arc);
        else return fail(v);
      }
    }
    return true;
  }

  bool fail(int v) {
    queue_.clear();
    blame(v);
    if ((blame_ *= 1.01f) > 1e20f) {
      for (Vertex& vertex : vertices_) vertex.failures = greater(vertex.failures * 1e-20f, 1e-10f);
      blame_ *= 1e-20f;
    }
    return false;
  }

  void blame(int v) { vertices_[v].failures += blame_, leaders_[v / block] = stale; }

  int better(int a, int b) const {
    if (b == nobody || !vertices_[b].open) return a;
    if (a == nobody) return b;
    const Vertex &first = vertices_[a], &second = vertices_[b];
    return second.failures * first.open > first.failures * second.open ? b : a;
  }

  // Each block of vertices remembers its best until one of them changes.
  int choose_vertex() {
    int best = nobody, work = leaders_.size();
    for (int i = 0; i < int(leaders_.size()); ++i) {
      if (leaders_[i] == stale) {
        leaders_[i] = nobody, work += block;
        for (int v = i * block; v < lesser(arcs_.count, (i + 1) * block); ++v) {
          leaders_[i] = better(leaders_[i], v);
        }
      }
      best = better(best, leaders_[i]);
    }
    call_.spend(3 * work);
    return best;
  }

  // Picks the edge to the neighbour with the fewest edges to spare.
  int choose_arc(int v) {
    int best = nobody, fewest = 0;
    call_.spend(4 * arcs_.degree(v));
    for (int arc = arcs_.bounds[v]; arc < arcs_.bounds[v + 1]; ++arc) {
      if (states_[arc] != open) continue;
      const Vertex& other = vertices_[arcs_.heads[arc]];
      const int spare = 8 * (other.open - other.needs) + random_.below(12);
      if (best == nobody || spare < fewest) best = arc, fewest = spare;
    }
    return best;
  }

  void report() const {
    int* walk = Record(call_).begin(arcs_.count);
    for (int i = 0, v = 0, before = nobody; i < arcs_.count; ++i) {
      int arc = arcs_.bounds[v];
      while (states_[arc] != taken || arcs_.heads[arc] == before) ++arc;
      walk[i] = before = v, v = arcs_.heads[arc];
    }
  }

  const Call& call_;
  const Arcs arcs_;
  Random random_;
  List<State> states_;
  List<int> twins_;  // each arc's reverse
  List<Vertex> vertices_;
  List<int> leaders_, queue_;
  List<Change> trail_;
  List<Decision> decisions_;
  int taken_ = 0;
  float blame_ = 1;  // it grows, so that old failures fade
};

}  // namespace

void branching(Call& call) {
  use_budget(call);
  Brancher(call).run();
}

}  // namespace KS_TARGET
