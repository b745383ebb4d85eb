// The tree of the hafnian's sieve. A task's own signs differ between lanes; below them all lanes
// go depth first through both signs, whose states share their products.
#pragma once

#include "../common/task_lanes.h"
// These need the rings, and must not be sorted above them.
#include "polynomials.h"
#include "state.h"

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
        signs_(call.integer("signs")),
        diagonal_(call.take<Value>(pairs_ * pairs_)) {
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

  void take_states(Call& call, Value* (&states)[max_pairs][2]) const {
    for (int depth = 0; depth < pairs_; ++depth) {
      for (Value*& state : states[depth]) {
        state = call.take<Value>(state_size(depth));
        std::memset(state, 0, state_size(depth) * sizeof(Value));  // a spare could be subnormal
      }
    }
  }

  // Whether a lane's task takes the second point, at a depth above `outer`.
  bool takes_minus(const TaskLanes<Ring::width>& lanes, int lane, int depth) const {
    return lanes.task[lane] >> (outer_ - 1 - depth) & 1;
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
      branch(depth, states_[depth][0]);
      bool is_set[Ring::width];
      for (int lane = 0; lane < Ring::width; ++lane) is_set[lane] = takes_minus(lanes, lane, depth);
      Ring::take_lanes(is_set, states_[depth + 1][1], state_size(depth + 1), states_[depth + 1][0]);
    }
  }

  // Where closing_weight leaves the weight of matching the last two vertices.
  int closing_place(int depth) const {
    const int u = vertices(depth) - 1;
    return (loop_ ? 1 : pair_slot(u, u - 1)) * (depth + 1);
  }

  // The last two vertices match each other, or take their loops.
  const Value* closing_weight(int depth, Value* state) const {
    const int length = depth + 1, u = vertices(depth) - 1, v = u - 1;
    auto at = [&](int j, int k) { return state + pair_slot(j, k) * length; };
    if (loop_)
      add_products<Ring, 1>(ring_, length, {{at(u, 0)}, {at(v, 0)}, at(u, v), state + length});
    return state + closing_place(depth);
  }

  // Fills both states of the next depth.
  void branch(int depth, Value* state) {
    const int length = depth + 1, u = vertices(depth) - 1, v = u - 1;
    const Value *const by_u = state + pair_slot(u, 0) * length, *const by_v = by_u - v * length;
    auto fill = [&](int slot, auto products) KS_INLINE_LAMBDA {
      const Value* const old = state + slot * length;
      Value* const plus = states_[depth + 1][0] + slot * (length + 1);
      Value* const minus = states_[depth + 1][1] + slot * (length + 1);
      *plus = *minus = *old;
      products.kept = old + 1, products.plus = plus + 1, products.minus = minus + 1;
      products.lacks_top = true, products.signs = signs_;
      add_products(ring_, length, products);
    };
    fill(0, Products<Value, 1>{{state}, {closing_weight(depth, state)}});
    if (!Ring::is_float && v >= 6) return branch_by_sums(length, v, by_u, by_v, fill);
    for (int j = 1; j < v; ++j) {
      for (int k = 0; k < j; ++k) {
        fill(pair_slot(j, k), Products<Value, 2>{{by_u + j * length, by_v + j * length},
                                                 {by_v + k * length, by_u + k * length}});
      }
    }
  }

  // U[j] V[k] + V[j] U[k] = (U[j] + U[k]) (V[j] + V[k]) - U[j] V[j] - U[k] V[k] takes about half
  // the products. Floats of unlike sizes would lose their digits by it.
  template <class Fill>
  KS_INLINE void branch_by_sums(int length, int count, const Value* by_u, const Value* by_v,
                                Fill fill) {
    const Ring ring = ring_;
    Value a[max_pairs], b[max_pairs], surplus[max_pairs];
    for (int j = 0; j < count; ++j) {
      const int row = j * length;
      add_products<Ring, 1>(ring, length, {{by_u + row}, {by_v + row}, zeros_, diagonal_ + row});
      for (int k = 0; k < j; ++k) {
        for (int i = 0, other = k * length; i < length; ++i) {
          a[i] = ring.add(by_u[row + i], by_u[other + i]);
          b[i] = ring.add(by_v[row + i], by_v[other + i]);
          surplus[i] = ring.add(diagonal_[row + i], diagonal_[other + i]);
        }
        fill(pair_slot(j, k), Products<Value, 1>{{a}, {b}, nullptr, nullptr, nullptr, surplus});
      }
    }
  }

  // The top coefficient of g times its closing weight.
  Sum<Ring> close_last_pair(Value* state) const {
    const Ring ring = ring_;
    const Value* const weight = closing_weight(pairs_ - 1, state);
    Sum<Ring> sum;
    for (int k = 0; k < pairs_; ++k) sum.add(ring, ring.mul(state[k], weight[pairs_ - 1 - k]));
    return sum;
  }

  Sum<Ring> descend(int depth, Value* state) {
    if (depth == pairs_ - 1) return close_last_pair(state);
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
  Value *diagonal_, *states_[max_pairs][2];
  const Value zeros_[max_pairs] = {};
};

}  // namespace KS_TARGET
