// A hafnian with repeats, by contracting its repeated edges; HafnianEdgesJob in
// kronscale_gpu/jobs/hafnian_edges/job.py has the formulas. As in the sieve, a task's own roots
// differ between lanes, and below them all lanes go depth first.
#include "../common/circles.h"
#include "../common/task_lanes.h"
// This needs the rings, and must not be sorted above them.
#include "../hafnian/polynomials.h"

namespace KS_TARGET {
namespace {

using Ring = Lanes<Complex, double>;
using Value = Ring::Value;
using Element = Ring::Element;
using Tasks = TaskLanes<Ring::width>;

constexpr int most_edges = 64;

KS_INLINE int entry_number(int j, int k) { return j * (j + 1) / 2 + k; }  // for j >= k
KS_INLINE Value times(Value value, double factor) { return {value.re * factor, value.im * factor}; }

class EdgeTree {
 public:
  explicit EdgeTree(Call& call)
      : call_(call),
        edges_(call.integer("multiplicities")),
        outer_(call.integer("outer")),
        copies_(call.array<const i64>("multiplicities")) {
    for (int depth = 0; depth < edges_; ++depth) length_ += copies_[depth];
    auto take = [&](int series) { return call.take<Value>(series * length_); };
    for (int depth = 0; depth < edges_; ++depth) {
      const int entries = entry_number(kept(depth), 0);
      levels_[depth] = {take(entries + 1), take(entries + 1), take(entries)};
    }
    top_ = call.take<Value>(entry_number(kept(-1), 0));
    by_u_ = take(kept(0)), by_v_ = take(kept(0));
    zeros_ = take(1), negated_ = take(1), inverse_ = take(1), series_ = take(1);
    std::memset(zeros_, 0, length_ * sizeof(Value));
  }

  Sum<Ring> sum(const Tasks& lanes) {
    bool is_same = is_begun_;
    for (int lane = 0; lane < Ring::width; ++lane) is_same &= lanes.item[lane] == last_.item[lane];
    if (!is_same) load(lanes);
    // The levels above the first root that changed are still good.
    Value weight = ring_.one();
    u64 span = 1;
    for (int depth = 1; depth < outer_; ++depth) span *= points(depth);
    for (int depth = 0; depth < outer_; ++depth) {
      if (!is_same) prepare(depth);
      Value roots;
      span /= points(depth);
      for (int lane = 0; lane < Ring::width; ++lane) {
        Ring::set(roots, lane, root(depth, lanes.task[lane] / span % points(depth)));
        is_same &= lanes.task[lane] / span == last_.task[lane] / span;
      }
      if (!is_same) contract(depth, roots);
      weight = ring_.mul(weight, roots);
    }
    last_ = lanes, is_begun_ = true;
    return descend(outer_).times(ring_, weight);
  }

 private:
  // The entries of the vertices that are left once this depth's edge is contracted, and the parts
  // of their changes that all its roots share. After those parts come the denominator's.
  struct Level {
    Value *linear, *quadratic, *entries;
  };

  int kept(int depth) const { return 2 * (edges_ - depth) - 1; }
  int points(int depth) const { return depth ? copies_[depth] + 1 : 1; }
  Element root(int depth, int k) const {
    const Number root = Circles::by_copies()[copies_[depth]].roots[k];
    return {root.re, root.im};
  }

  // The given entries are constants, and those of later depths whole series.
  int length_above(int depth) const { return depth ? length_ : 1; }
  const Value* entry_above(int depth, int number) const {
    return (depth ? levels_[depth - 1].entries : top_) + number * length_above(depth);
  }

  void load(const Tasks& lanes) {
    load_items<Ring>(call_, "radii", lanes, edges_, radii_);
    load_items<Ring>(call_, "entries", lanes, entry_number(kept(-1), 0), top_);
  }

  void prepare(int depth) {
    const int count = kept(depth), u = count, v = count + 1, length = length_above(depth);
    auto at = [&](int j, int k) { return entry_above(depth, entry_number(j, k)); };
    auto combine = [&](Value* sum, const Value* a, const Value* b, const Value* c, const Value* d) {
      add_products<Ring, 2>(ring_, length, {{a, c}, {b, d}, zeros_, sum});
    };
    const Level level = levels_[depth];
    Value *linear = level.linear, *quadratic = level.quadratic;
    for (int i = 0; i < length; ++i) negated_[i] = times(at(v, u)[i], -1);
    for (int j = 0; j < count; ++j) {
      combine(by_u_ + j * length, at(v, v), at(u, j), negated_, at(v, j));
      combine(by_v_ + j * length, at(u, u), at(v, j), negated_, at(u, j));
      for (int k = 0; k <= j; ++k, linear += length, quadratic += length) {
        combine(linear, at(u, j), at(v, k), at(v, j), at(u, k));
        combine(quadratic, at(u, j), by_u_ + k * length, at(v, j), by_v_ + k * length);
      }
    }
    // The denominator is 1 less these two parts.
    for (int i = 0; i < length; ++i) linear[i] = times(at(v, u)[i], 2);
    combine(quadratic, at(u, u), at(v, v), negated_, at(v, u));
  }

  void contract(int depth, Value roots) {
    call_.poll();
    const Level level = levels_[depth];
    const int count = entry_number(kept(depth), 0), above = length_above(depth), rest = length_ - 1;
    const Value w = ring_.mul(roots, radii_[depth]), squared = ring_.mul(w, w);
    auto shift_down = [&](int number) {  // Its parts in w and w^2, over t.
      const Value *linear = level.linear + number * above,
                  *quadratic = level.quadratic + number * above;
      for (int i = 0; i < rest; ++i) {
        series_[i] = i < above ? ring_.mul(w, linear[i]) : Value{};
        if (i && i <= above) series_[i] = ring_.mul_add(squared, quadratic[i - 1], series_[i]);
      }
    };
    shift_down(count);
    inverse_[0] = ring_.one();
    for (int k = 1; k < rest; ++k) inverse_[k] = convolution(series_, inverse_, k);
    // The logarithm's derivative, times the powers, waits in `negated_`.
    for (int i = 0; i < rest; ++i) series_[i] = times(series_[i], i + 1);
    add_products<Ring, 1>(ring_, rest, {{series_}, {inverse_}, zeros_, negated_});
    for (int number = 0; number < count; ++number) {
      const Value* const old = entry_above(depth, number);
      Value* const entry = level.entries + number * length_;
      shift_down(number);
      entry[0] = old[0];
      add_products<Ring, 1>(ring_, rest,
                            {{series_}, {inverse_}, depth ? old + 1 : zeros_, entry + 1});
    }
    for (int i = 0; i < rest; ++i) {
      level.entries[i + 1] = ring_.add(level.entries[i + 1], times(negated_[i], 1.0 / (i + 1)));
    }
  }

  // The coefficient of t^(count - 1) in a product.
  KS_INLINE Value convolution(const Value* a, const Value* b, int count) const {
    Value sums[2] = {};
    for (int i = count - 1; i > 0; i -= 2) {
      sums[0] = ring_.mul_add(a[i], b[count - 1 - i], sums[0]);
      sums[1] = ring_.mul_add(a[i - 1], b[count - i], sums[1]);
    }
    if (count % 2) sums[0] = ring_.mul_add(a[0], b[count - 1], sums[0]);
    return ring_.add(sums[0], sums[1]);
  }

  // The top coefficient of exp(B[0][0] / 2).
  Sum<Ring> leaf() {
    const Value* const exponent = levels_[edges_ - 1].entries;
    for (int k = 1; k < length_; ++k) series_[k - 1] = times(exponent[k], 0.5 * k);
    inverse_[0] = ring_.one();
    for (int k = 1; k < length_; ++k)
      inverse_[k] = times(convolution(series_, inverse_, k), 1.0 / k);
    Sum<Ring> sum;
    sum.add(ring_, inverse_[length_ - 1]);
    return sum;
  }

  Sum<Ring> descend(int depth) {
    if (depth == edges_) return leaf();
    prepare(depth);
    Sum<Ring> sum;
    for (int k = 0; k < points(depth); ++k) {
      const Value roots = Ring::splat(root(depth, k));
      contract(depth, roots);
      const Sum<Ring> part = descend(depth + 1);
      sum.add(ring_, Sum<Ring>{ring_.mul(part.value, roots), part.size});
    }
    return sum;
  }

  const Ring ring_{RingConstants{}};
  const Call& call_;
  const int edges_, outer_;
  const i64* const copies_;
  int length_ = 1;  // of a series
  bool is_begun_ = false;
  Tasks last_ = {};
  Level levels_[most_edges];
  Value radii_[most_edges], *top_, *by_u_, *by_v_, *zeros_, *negated_, *inverse_, *series_;
};

}  // namespace

void hafnian_edges(Call& call) {
  EdgeTree tree(call);
  auto* out = call.array<Sum<Ring::Scalar>, Element>("out");
  for_task_lanes(
      call, Ring({}), [&](const Tasks& lanes) { return tree.sum(lanes); },
      [&](i64 item, auto sum) { out[item] = sum; });
}

}  // namespace KS_TARGET
