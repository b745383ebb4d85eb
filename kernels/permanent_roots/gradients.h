// The gradients of a batch of small permanents without repeats, with an item in each lane. It is
// the sum of sum.h, which for so few points would spend most of its time adding across the lanes.
#pragma once

#include "../common/circles.h"

namespace KS_TARGET {

template <class Ring>
class GradientsInLanes {
  using Value = typename Ring::Value;
  using Word = typename Ring::Word;

 public:
  static constexpr int width = Ring::width, least_order = 3, most_order = 14;

  GradientsInLanes(const Call& call, int order) : call_(call), order_(order) {}

  // Takes so many items, and calls put(lane, place, value, error) for each of their derivatives.
  template <class MatrixOf, class Put>
  void evaluate(int count, MatrixOf matrix_of, Put put) {
    const int n = order_;
    for (int lane = 0; lane < width; ++lane) {
      const Number* const matrix = matrix_of(lesser(lane, count - 1));
      for (int at = 0; at < n * n; ++at) {
        if constexpr (Ring::split) Ring::set(matrix_[at], lane, {matrix[at].re, matrix[at].im});
        else Ring::set(matrix_[at], lane, matrix[at].re);
      }
    }
    for (int at = 0; at < n * n; ++at) gradient_[at] = Value{};
    for (int j = 0; j < n; ++j) {
      sizes_[j] = Word{};
      both_[j] = ring_.add(matrix_[n + j], matrix_[2 * n + j]);
      apart_[j] = ring_.sub(matrix_[n + j], matrix_[2 * n + j]);
    }
    descend(n - 1, matrix_, false, gradient_);
    report(count, put);
  }

 private:
  // Sums each column's minor over the signs of the rows from 1 to `row`, times their product.
  // `sums` has the other rows, whose signs multiply to -1 if `is_odd`.
  void descend(int row, const Value* sums, bool is_odd, Value* __restrict totals) {
    if (row == 2) return add_four_points(sums, is_odd, totals);
    if (row == most_order - 4) call_.poll();
    const int n = order_;
    Value next[most_order], negated[most_order];
    for (int j = 0; j < n; ++j) next[j] = ring_.add(sums[j], matrix_[row * n + j]);
    descend(row - 1, next, is_odd, totals);
    for (int j = 0; j < n; ++j) next[j] = ring_.sub(sums[j], matrix_[row * n + j]);
    descend(row - 1, next, !is_odd, negated);
    for (int j = 0; j < n; ++j) {
      add(row * n + j, ring_.add(totals[j], negated[j]), is_odd);
      totals[j] = ring_.sub(totals[j], negated[j]);
    }
  }

  KS_INLINE void add(int at, Value term, bool is_odd) {
    gradient_[at] = is_odd ? ring_.sub(gradient_[at], term) : ring_.add(gradient_[at], term);
  }

  // The signs of rows 1 and 2 are (+, +), (+, -), (-, +) and (-, -).
  KS_INLINE void column_sums(const Value* sums, int j, Value (&values)[4]) const {
    values[0] = ring_.add(sums[j], both_[j]), values[1] = ring_.add(sums[j], apart_[j]);
    values[2] = ring_.sub(sums[j], apart_[j]), values[3] = ring_.sub(sums[j], both_[j]);
  }

  // A minor is a prefix times a suffix, since a column sum may be 0.
  void add_four_points(const Value* sums, bool is_odd, Value* __restrict totals) {
    const int n = order_;
    Value prefixes[most_order][4], products[4], values[4];
    auto multiply = [&](int j) KS_INLINE_LAMBDA {
      column_sums(sums, j, values);
      KS_UNROLL
      for (int g = 0; g < 4; ++g) products[g] = ring_.mul(products[g], values[g]);
    };
    auto add_minors = [&](int j, const Value(&terms)[4]) KS_INLINE_LAMBDA {
      const Value alike = ring_.sub(terms[0], terms[3]), unlike = ring_.sub(terms[1], terms[2]);
      totals[j] = ring_.sub(ring_.add(terms[0], terms[3]), ring_.add(terms[1], terms[2]));
      add(n + j, ring_.sub(alike, unlike), is_odd);
      add(2 * n + j, ring_.add(alike, unlike), is_odd);
      sizes_[j] +=
          (size_of(terms[0]) + size_of(terms[1])) + (size_of(terms[2]) + size_of(terms[3]));
    };
    column_sums(sums, 0, products);
    for (int j = 1; j < n - 1; ++j) {
      KS_UNROLL
      for (int g = 0; g < 4; ++g) prefixes[j][g] = products[g];
      multiply(j);
    }
    add_minors(n - 1, products);
    column_sums(sums, n - 1, products);
    for (int j = n - 2; j; --j) {
      Value terms[4];
      KS_UNROLL
      for (int g = 0; g < 4; ++g) terms[g] = ring_.mul(prefixes[j][g], products[g]);
      add_minors(j, terms);
      multiply(j);
    }
    add_minors(0, products);
  }

  // The errors are those of RootsOfUnity::report.
  template <class Put>
  void report(int count, Put put) const {
    const int n = order_;
    const double points = 1 << (n - 1), scale = 1 / points;
    Word least_sums[most_order], floor = Word{} + points, largest = {};
    for (int j = 0; j < n; ++j) {
      Word entry = {};
      for (int at = j; at < n * n; at += n) {
        if constexpr (Ring::split) {
          entry = greater(entry, greater(absolute(matrix_[at].re), absolute(matrix_[at].im)));
        } else {
          entry = greater(entry, absolute(matrix_[at]));
        }
      }
      floor *= least_sums[j] = 0.7 * entry, largest = greater(largest, least_sums[j]);
    }
    for (int lane = 0; lane < count; ++lane) {
      const double growth = __builtin_powi(greater(1.0, 2.1 * n * largest[lane]), n) * points;
      for (int j = 0; j < n; ++j) {
        const double size = sizes_[j][lane] + floor[lane] / least_sums[j][lane];
        const double error = small::error_of(size * scale, n, growth);
        for (int at = j; at < n * n; at += n) {
          const auto sum = Ring::get(gradient_[at], lane);
          if constexpr (Ring::split) put(lane, at, Number{sum.re * scale, sum.im * scale}, error);
          else put(lane, at, Number{sum * scale, 0}, error);
        }
      }
    }
  }

  const Ring ring_{RingConstants{}};
  const Call& call_;
  const int order_;
  Value matrix_[most_order * most_order], gradient_[most_order * most_order];
  Value both_[most_order], apart_[most_order];  // the sum of rows 1 and 2, and their difference
  Word sizes_[most_order];
};

}  // namespace KS_TARGET
