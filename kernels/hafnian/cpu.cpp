// The hafnian's sieve. A task's own signs differ between lanes; below them all lanes go depth
// first through both signs, whose states share their products.
#include "../common/task_lanes.h"
// After the rings.
#include "point.h"

namespace KS_TARGET {
namespace {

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
    for (int depth = 0; depth < pairs_; ++depth) {
      const int size = state_slots(vertices(depth)) * (depth + 1) + hafnian_block;
      for (int sign = 0; sign < (depth > outer_ ? 2 : 1); ++sign) {
        states_[depth][sign] = call.take<Value>(size);
        std::memset(states_[depth][sign], 0, size * sizeof(Value));  // junk could be subnormal
      }
    }
  }

  Sum<Ring> sum(const TaskLanes<Ring::width>& lanes) {
    // The states above the first sign that changed in any lane are still good.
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

    const auto one = ring_.scalar.one(), minus_one = ring_.scalar.sub({}, one);
    for (; depth < outer_; ++depth) {
      Value sign{};
      for (int lane = 0; lane < Ring::width; ++lane) {
        const bool is_set = lanes.task[lane] >> (outer_ - 1 - depth) & 1;
        if (!is_set || signs_) ring_.set(sign, lane, is_set ? minus_one : one);
      }
      Value* const child = states_[depth + 1][0];
      contract(ring_, depth, states_[depth][0], [&](int place, Value kept, Value change) {
        child[place] = ring_.mul_add(sign, change, kept);
      });
    }
    Value weight{};
    for (int lane = 0; lane < Ring::width; ++lane) {
      ring_.set(weight, lane, is_odd_set(lanes.task[lane]) ? minus_one : one);
    }
    return descend(outer_, states_[outer_][0]).times(ring_, weight);
  }

 private:
  static constexpr int max_pairs = 80;

  int vertices(int depth) const { return 2 * (pairs_ - depth) + loop_; }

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

  Sum<Ring> descend(int depth, Value* state) {
    if (depth == pairs_ - 1) return close_last_pair(ring_, state, pairs_, loop_);
    Value *const plus = states_[depth + 1][0], *const minus = states_[depth + 1][1];
    const Ring ring = ring_;
    const bool signs = Ring::half == Half::always || (Ring::half == Half::sometimes && signs_);
    contract(ring, depth, state, [&](int place, Value kept, Value change) KS_INLINE_LAMBDA {
      plus[place] = ring.add(kept, change);
      minus[place] = signs ? ring.sub(kept, change) : kept;
    });
    Sum<Ring> sum = descend(depth + 1, plus);
    sum.add(ring, descend(depth + 1, minus), true);
    return sum;
  }

  const Ring ring_;
  const Call& call_;
  int pairs_, outer_;
  bool loop_, signs_, is_begun_ = false;
  TaskLanes<Ring::width> last_ = {};
  Value* states_[max_pairs][2];
};

}  // namespace

void hafnian(Call& call) {
  with_double_ring(call, [&](auto ring) {
    using Ring = decltype(ring);
    Contractions<Ring> contractions(call, ring);
    auto* out = call.array<Sum<typename Ring::Scalar>, typename Ring::Element>("out");
    for_task_lanes(
        call, ring, [&](const auto& lanes) { return contractions.sum(lanes); },
        [&](i64 item, auto sum) { out[item] = sum; });
  });
}

}  // namespace KS_TARGET
