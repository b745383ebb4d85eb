// The hafnian's sieve, run forwards and back; HafnianGradientJob in
// kronscale_gpu/jobs/hafnian_gradient/job.py.
//
// Beside each state lie the derivatives, by it, of the sum below it. Their polynomials are
// reversed, which turns the transpose of a product into a product.
#include "../hafnian/contractions.h"

namespace KS_TARGET {
namespace {

template <class Ring>
class ReverseMode : Contractions<Ring> {
  using Tree = Contractions<Ring>;
  using Value = typename Ring::Value;
  using Tree::loop_, Tree::outer_, Tree::pairs_, Tree::ring_, Tree::states_, Tree::vertices;
  using Tree::zeros_;

 public:
  ReverseMode(Call& call, const Ring& ring) : Tree(call, ring) {
    Tree::take_states(call, derivatives_), Tree::take_states(call, changes_);
  }

  // Adds to each lane's item: the value, then the derivatives after the spare's place.
  void add(const TaskLanes<Ring::width>& lanes, Sum<typename Ring::Scalar>* out, i64 first_item) {
    Tree::go_to(lanes);
    const Sum<Ring> value = descend(outer_, states_[outer_][0], derivatives_[outer_][0]);
    for (int depth = outer_ - 1; depth >= 0; --depth) {
      const Value sign = point(lanes, depth), *kept = derivatives_[depth + 1][0];
      Value* change = changes_[depth + 1][0];
      for (int i = 0; i < Tree::state_size(depth + 1); ++i) change[i] = ring_.mul(sign, kept[i]);
      pull_back(depth, states_[depth][0], kept, change, derivatives_[depth][0]);
    }
    const int slots = state_slots(vertices(0));
    for (int lane = 0; lane < lanes.count; ++lane) {
      auto* item_sums = out + (lanes.item[lane] - first_item) * slots;
      const bool is_odd = is_odd_set(lanes.task[lane]);
      item_sums[0].add(ring_.scalar, ring_.lane(value, lane), is_odd);
      for (int slot = 2; slot < slots; ++slot) {
        item_sums[slot].add(ring_.scalar, ring_.get(derivatives_[0][0][slot], lane), is_odd);
      }
    }
  }

 private:
  // Returns each lane's point, at a depth above `outer`.
  Value point(const TaskLanes<Ring::width>& lanes, int depth) const {
    const auto one = ring_.scalar.one(), minus_one = ring_.scalar.sub({}, one);
    Value sign{};
    for (int lane = 0; lane < Ring::width; ++lane) {
      const bool is_set = Tree::takes_minus(lanes, lane, depth);
      if (!is_set || has_signs<Ring>(Tree::signs_)) ring_.set(sign, lane, is_set ? minus_one : one);
    }
    return sign;
  }

  Sum<Ring> descend(int depth, Value* state, Value* derivatives) {
    const Ring ring = ring_;
    if (depth == pairs_ - 1) {
      const Sum<Ring> sum = Tree::close_last_pair(state);
      const Value* weight = state + Tree::closing_place(depth);
      Value* edge = derivatives + pair_slot(1 + loop_, loop_) * pairs_;
      for (int i = 0; i < pairs_; ++i) derivatives[i] = weight[i], edge[i] = state[i];
      for (int end = 1; loop_ && end <= 2; ++end) {
        multiply(pairs_, state, state + pair_slot(3 - end, 0) * pairs_, zeros_,
                 derivatives + pair_slot(end, 0) * pairs_);
      }
      return sum;
    }
    Tree::branch(depth, state);
    Value *const plus = derivatives_[depth + 1][0], *const minus = derivatives_[depth + 1][1];
    Sum<Ring> sum = descend(depth + 1, states_[depth + 1][0], plus);
    sum.add(ring, descend(depth + 1, states_[depth + 1][1], minus), true);
    const bool signs = has_signs<Ring>(Tree::signs_);
    for (int i = 0, size = Tree::state_size(depth + 1); i < size; ++i) {
      const Value a = plus[i], b = minus[i];
      plus[i] = ring.sub(a, b), minus[i] = signs ? ring.add(a, b) : a;
    }
    pull_back(depth, state, plus, minus, derivatives);
    return sum;
  }

  void multiply(int length, const Value* a, const Value* b, const Value* plus, Value* out) const {
    add_products<Ring, 1>(ring_, length, {{a}, {b}, plus, out});
  }

  // Computes a state's derivatives from those by what `branch` kept, and by what it changed.
  void pull_back(int depth, const Value* state, const Value* kept, const Value* change,
                 Value* derivatives) const {
    const int length = depth + 1, u = vertices(depth) - 1, v = u - 1;
    for (int slot = 2; slot < state_slots(v); ++slot) {
      for (int i = 0; i < length; ++i)
        derivatives[slot * length + i] = kept[slot * (length + 1) + i + 1];
    }
    multiply(length, change, state + Tree::closing_place(depth), kept + 1, derivatives);
    Value* const edge = derivatives + pair_slot(u, v) * length;
    multiply(length, change, state, zeros_, edge);
    for (int end = v; end <= u; ++end) {
      const Value* const partners = state + pair_slot(u + v - end, 0) * length;
      for (int j = 0; j < v; ++j) {
        Value* const out = derivatives + pair_slot(end, j) * length;
        Products<Value, 2> two = {{}, {}, zeros_, out};
        int count = 0;
        for (int k = 0; k < v; ++k) {
          if (k == j && (j || !loop_)) continue;
          const int slot = pair_slot(greater(j, k), lesser(j, k));
          two.a[count] = k == j ? edge : change + slot * (length + 1);
          two.b[count] = partners + k * length;
          if ((count ^= 1) == 0) add_products(ring_, length, two), two.kept = out;
        }
        if (count) multiply(length, two.a[0], two.b[0], two.kept, out);
      }
    }
  }

  Value *derivatives_[Tree::max_pairs][2], *changes_[Tree::max_pairs][2];
};

}  // namespace

void hafnian_gradient(Call& call) {
  with_double_ring(call, [&](auto ring) {
    using Ring = decltype(ring);
    ReverseMode<Ring> derivatives(call, ring);
    auto* out = call.array<Sum<typename Ring::Scalar>, typename Ring::Element>("out");
    for_lanes<Ring::width>(
        call, [&](const auto& lanes) { derivatives.add(lanes, out, call.first_item); });
  });
}

}  // namespace KS_TARGET
