// The tree of the hafnian's sieve. A task's own signs differ between lanes; below them all lanes
// go depth first through both signs, whose states share their products.
#pragma once

#include "../common/task_lanes.h"
// After the rings.
#include "point.h"

namespace KS_TARGET {

template <class Ring>
class Contractions {
 public:
  using Value = typename Ring::Value;

  Contractions(Call& call, const Ring& ring)
      : ring_(ring),
        call_(call),
        pairs_(call.integer("pairs")),
        outer_(call.integer("outer")),
        loop_(call.integer("loop")),
        signs_(call.integer("signs")) {
    take_states(call, states_);
  }

  Sum<Ring> sum(const TaskLanes<Ring::width>& lanes) {
    go_to(lanes);
    return descend(outer_, states_[outer_][0]).times(ring_, weight(lanes));
  }

 protected:
  static constexpr int max_pairs = 80;

  int vertices(int depth) const { return 2 * (pairs_ - depth) + loop_; }
  int state_size(int depth) const { return state_slots(vertices(depth)) * (depth + 1); }
  bool has_signs() const {
    return Ring::half == Half::always || (Ring::half == Half::sometimes && signs_);
  }

  void take_states(Call& call, Value* (&states)[max_pairs][2]) const {
    for (int depth = 0; depth < pairs_; ++depth) {
      const int size = state_size(depth) + hafnian_block;
      for (int sign = 0; sign < (depth > outer_ ? 2 : 1); ++sign) {
        states[depth][sign] = call.take<Value>(size);
        std::memset(states[depth][sign], 0, size * sizeof(Value));  // junk could be subnormal
      }
    }
  }

  // The tasks' own point at a depth above `outer`.
  Value point(const TaskLanes<Ring::width>& lanes, int depth) const {
    const auto one = ring_.scalar.one(), minus_one = ring_.scalar.sub({}, one);
    Value sign{};
    for (int lane = 0; lane < Ring::width; ++lane) {
      const bool is_set = lanes.task[lane] >> (outer_ - 1 - depth) & 1;
      if (!is_set || signs_) ring_.set(sign, lane, is_set ? minus_one : one);
    }
    return sign;
  }

  Value weight(const TaskLanes<Ring::width>& lanes) const {
    const auto one = ring_.scalar.one(), minus_one = ring_.scalar.sub({}, one);
    Value weight{};
    for (int lane = 0; lane < Ring::width; ++lane) {
      ring_.set(weight, lane, is_odd_set(lanes.task[lane]) ? minus_one : one);
    }
    return weight;
  }

  // Fills the states down to `outer`. Those above the first sign that changed are still good.
  void go_to(const TaskLanes<Ring::width>& lanes) {
    int depth = outer_;
    bool same_items = is_begun_;
    for (int lane = 0; lane < Ring::width; ++lane) {
      same_items &= lanes.item[lane] == last_.item[lane];
      const u64 changed = lanes.task[lane] ^ last_.task[lane];
      if (changed) depth = lesser(depth, outer_ - (64 - __builtin_clzll(changed)));
    }
    if (!same_items) {
      load_items<Ring>(call_, "states", lanes, state_slots(vertices(0)), states_[0][0]);
      depth = 0;
    }
    last_ = lanes, is_begun_ = true;
    for (; depth < outer_; ++depth) {
      const Value sign = point(lanes, depth);
      Value* const child = states_[depth + 1][0];
      contract(ring_, depth, states_[depth][0], [&](int place, Value kept, Value change) {
        child[place] = ring_.mul_add(sign, change, kept);
      });
    }
  }

  template <class Emit>
  KS_INLINE void contract(const Ring ring, int depth, Value* state, Emit emit) const {
    const int left = vertices(depth);
    const bool loop = loop_;
    for (int j = 0; j < left - 2; ++j) {
      for (int k = 0; k < greater(j, 1); ++k) {
        contract_entry(ring, state, left, depth + 1, loop, j, k, emit);
      }
    }
  }

  // Fills both states of the next depth.
  KS_INLINE void branch(int depth, Value* state) {
    Value *const plus = states_[depth + 1][0], *const minus = states_[depth + 1][1];
    const Ring ring = ring_;
    const bool signs = has_signs();
    contract(ring, depth, state, [&](int place, Value kept, Value change) KS_INLINE_LAMBDA {
      plus[place] = ring.add(kept, change);
      minus[place] = signs ? ring.sub(kept, change) : kept;
    });
  }

  Sum<Ring> descend(int depth, Value* state) {
    if (depth == pairs_ - 1) return close_last_pair(ring_, state, pairs_, loop_);
    branch(depth, state);
    Sum<Ring> sum = descend(depth + 1, states_[depth + 1][0]);
    sum.add(ring_, descend(depth + 1, states_[depth + 1][1]), true);
    return sum;
  }

  const Ring ring_;
  const Call& call_;
  int pairs_, outer_;
  bool loop_, signs_, is_begun_ = false;
  TaskLanes<Ring::width> last_ = {};
  Value* states_[max_pairs][2];
};

}  // namespace KS_TARGET
