// A hafnian with repeats as a sum over roots of unity, with a point in each lane; HafnianRootsJob
// in kronscale_gpu/jobs/hafnian_roots/job.py.
#include "../common/circles.h"

namespace KS_TARGET {
namespace {

using Ring = Lanes<Complex, double>;
using Value = Ring::Value;
using Element = Ring::Element;

constexpr int most_indices = 64;

class HermiteSum {
 public:
  explicit HermiteSum(const Call& call)
      : count_(call.integer("repeats")), repeats_(call.array<const i64>("repeats")) {
    for (int i = 0; i < count_; ++i) {
      circles_[i] = Circles::by_copies()[repeats_[i]], order_ += repeats_[i];
    }
  }

  // Sums over the points from `first` to `end`. A row is the loops, and then the lower triangle.
  Sum<Ring::Scalar> evaluate(const Element* row, i64 first, i64 end) {
    digits_[0] = 0;
    for (i64 i = 1, rest = first; i < count_; rest /= repeats_[i++] + 1) {
      digits_[i] = rest % (repeats_[i] + 1);
    }
    Sum<Ring> sum;
    for (i64 point = first; point < end; point += Ring::width) {
      Value x[most_indices];
      const Value weight = next_points(lesser<i64>(Ring::width, end - point), x);
      add_terms(row, x, weight, sum);
    }
    return ring_.across(sum);
  }

 private:
  // Sets each lane's point, and returns the product of its roots, which is 0 in spare lanes.
  Value next_points(int lanes, Value* x) {
    Value weight = {};
    for (int i = 0; i < count_; ++i) x[i] = Value{};
    for (int lane = 0; lane < lanes; ++lane) {
      weight.re[lane] = 1;
      for (int i = 0; i < count_; ++i) {
        const Number root = circles_[i].roots[digits_[i]];
        Ring::set(x[i], lane, {root.re, root.im});
      }
      for (int i = 1; i < count_ && ++digits_[i] > repeats_[i]; ++i) digits_[i] = 0;
    }
    for (int i = 0; i < count_; ++i) {
      weight = ring_.mul(weight, x[i]);
      x[i] = {x[i].re * circles_[i].radius, x[i].im * circles_[i].radius};
    }
    return weight;
  }

  void add_terms(const Element* row, const Value* x, Value weight, Sum<Ring>& sum) const {
    Value linear = {}, quadratic = {};
    const Element* entry = row + count_;
    for (int i = 0; i < count_; ++i) {
      Value across = {};
      for (int j = 0; j < i; ++j) across = ring_.mul_add(Ring::splat(*entry++), x[j], across);
      across = ring_.mul_add(Ring::splat(*entry++), x[i], ring_.add(across, across));
      quadratic = ring_.mul_add(across, x[i], quadratic);
      linear = ring_.mul_add(Ring::splat(row[i]), x[i], linear);
    }
    Value before = {}, latest = weight, by_loop = {}, by_pair = {};
    for (int n = 1; n <= order_; ++n) {
      by_loop = ring_.mul(linear, latest), by_pair = ring_.mul(quadratic, before);
      const double share = 1.0 / n;
      before = latest;
      latest = {(by_loop.re + by_pair.re) * share, (by_loop.im + by_pair.im) * share};
    }
    sum.value = ring_.add(sum.value, latest);
    sum.size.re += (size_of(by_loop) + size_of(by_pair)) / order_;
  }

  const Ring ring_{RingConstants{}};
  const int count_;
  const i64* const repeats_;
  int order_ = 0, digits_[most_indices];
  Circle circles_[most_indices];
};

}  // namespace

void hafnian_roots(Call& call) {
  HermiteSum sum(call);
  const Ring::Scalar ring{RingConstants{}};
  const i64 span = call.integer("span"), points = call.integer("points");
  auto* out = call.array<Sum<Ring::Scalar>, Element>("out");
  for (i64 item = call.first_item; item < call.end_item; ++item) {
    const Element* row = call.row<const Element>("entries", item);
    Total<Ring::Scalar> total;
    for (i64 task = call.first_task; task < call.end_task; ++task) {
      call.poll();
      total.add(ring, sum.evaluate(row, task * span, lesser(points, (task + 1) * span)));
    }
    *out++ = total.result(ring);
  }
}

}  // namespace KS_TARGET
