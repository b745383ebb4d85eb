// A path that grows and shrinks at its end, and tells the record of its best stretch.
#pragma once

#include "../common/walks.h"

namespace KS_TARGET {

class Path {
 public:
  const Arcs arcs;
  Record record;

  explicit Path(const Call& call)
      : arcs(call),
        record(call),
        call_(call),
        is_cycle_(call.integer("is_cycle")),
        places_(arcs.count, nobody) {}

  int size() const { return vertices_.size(); }
  int end() const { return vertices_.back(); }
  int place(int vertex) const { return places_[vertex]; }

  void push(int vertex) {
    places_[vertex] = size();
    vertices_.push_back(vertex);
    consider_end();
  }

  int pop() {
    if (best_end_ == size()) report();
    const int vertex = end();
    vertices_.pop_back();
    return places_[vertex] = nobody, vertex;
  }

  void reverse_from(int first) {
    report();
    call_.spend(size() - first);
    std::reverse(vertices_.begin() + first, vertices_.end());
    for (int place = first; place < size(); ++place) places_[vertices_[place]] = place;
    consider_end();
  }

 private:
  // Reports the path, or the longest cycle through its end. The copy can wait while the path grows.
  void consider_end() {
    if (size() < record.least()) return;
    int first = is_cycle_ ? size() : 0;
    for (int other : is_cycle_ ? arcs.from(end()) : Arcs::Heads{}) {
      if (places_[other] != nobody) first = lesser(first, places_[other]);
    }
    if (size() - first > best_end_ - best_first_) best_first_ = first, best_end_ = size();
    if (record.suffices(size() - first)) report();
  }

  void report() {
    if (const int length = best_end_ - best_first_; length >= record.least()) {
      std::copy_n(&vertices_[best_first_], length, record.begin(length));
    }
    best_first_ = best_end_ = 0;
  }

  const Call& call_;
  const bool is_cycle_;
  List<int> vertices_, places_;
  int best_first_ = 0, best_end_ = 0;
};

}  // namespace KS_TARGET
