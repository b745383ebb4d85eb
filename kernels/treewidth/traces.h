// The edges of partial solutions, shared between them as a graph of back pointers.
#pragma once

#include "../common/budget.h"

namespace KS_TARGET {

class Traces {
 public:
  // Trace 0 has no edges, and trace e + 1 has just the edge e.
  explicit Traces(u32 edges) : leaves_(edges + 1) {}

  u32 unite(u32 a, u32 b) {
    if (!a || !b) return a | b;
    if (nodes_.size() + leaves_ >= ~0u) throw std::bad_alloc();
    nodes_.push_back({a, b});
    return leaves_ + nodes_.size() - 1;
  }

  // Drops what is out of use once the graph has doubled. each(visit) visits every trace in use.
  template <class Each>
  void collect(const Call& call, Each each) {
    if (nodes_.size() < 2 * survivors_ + (1 << 16)) return;
    Zeroed<u32> moved(call, nodes_.size());
    auto mark = [&](u32& trace) { trace >= leaves_ && (moved[trace - leaves_] = 1); };
    auto renumber = [&](u32& trace) { trace >= leaves_ && (trace = moved[trace - leaves_]); };
    each(mark);
    for (std::size_t i = nodes_.size(); i--;) {
      call.poll();
      if (moved[i]) mark(nodes_[i].first), mark(nodes_[i].second);
    }
    survivors_ = 0;
    for (std::size_t i = 0; i < nodes_.size(); ++i) {
      call.poll();
      if (!moved[i]) continue;
      renumber(nodes_[i].first), renumber(nodes_[i].second);
      moved[i] = leaves_ + survivors_;
      nodes_[survivors_++] = nodes_[i];
    }
    nodes_.resize(survivors_);
    each(renumber);
  }

  void mark_edges(u32 trace, bool* is_used) const {
    for (List<u32> stack = {trace}; !stack.empty();) {
      trace = stack.back(), stack.pop_back();
      if (trace < leaves_) {
        if (trace) is_used[trace - 1] = true;
      } else {
        stack.push_back(nodes_[trace - leaves_].first);
        stack.push_back(nodes_[trace - leaves_].second);
      }
    }
  }

 private:
  u32 leaves_;
  std::size_t survivors_ = 0;
  List<std::pair<u32, u32>> nodes_;
};

}  // namespace KS_TARGET
