// A small hafnian with repeats and loops: match a copy of the first index in every way, and
// remember each pattern that remains. Order 12 meets only a few hundred.
#pragma once

#include <cmath>
#include <memory>

#include "patterns.h"

namespace small {

class Hafnian {
 public:
  // Only the diagonal and the entries below it are read. `loops` may be null.
  Hafnian(const Number* matrix, int size, const Number* loops, const long long* repeats) {
    int indices[most_indices];
    for (int i = 0; i < size; ++i) {
      if (!repeats[i]) continue;
      fits_ =
          0 < repeats[i] && repeats[i] <= most_copies && states_ * (repeats[i] + 1) <= most_states;
      if (!fits_) return;
      indices[count_] = i, left_[count_] = repeats[i], steps_[count_++] = states_;
      states_ *= repeats[i] + 1, order_ += repeats[i];
    }
    has_loops_ = loops;
    for (int i = 0; i < count_; ++i) {
      if (loops) loops_[i] = sized(loops[indices[i]]);
      for (int j = i; j < count_; ++j) pairs_[i][j] = sized(matrix[indices[j] * size + indices[i]]);
    }
  }

  // Returns false if the hafnian is too large for a small call, or its value may be inaccurate.
  bool evaluate(Tolerance tolerance, Number& value) {
    if (!fits_) return false;
    if (order_ % 2 && !has_loops_) return value = {}, true;
    const std::unique_ptr<Sized[]> values(new Sized[states_]);
    const std::unique_ptr<bool[]> is_known(new bool[states_]());
    values_ = values.get(), is_known_ = is_known.get();
    values_[0] = {{1, 0}, 1}, is_known_[0] = true;
    const Sized whole = lookup(states_ - 1, 0);
    value = whole.number;
    const int factors = has_loops_ ? order_ : order_ / 2;
    const double growth = __builtin_powi(1 + order_ * largest_, factors);
    return tolerance.admits(value, error_of(whole.size, order_, growth));
  }

 private:
  static constexpr int most_indices = 16, most_states = 1 << most_indices;

  struct Sized {
    Number number;
    double size;  // of the terms that it is the sum of
  };

  Sized sized(Number number) {
    const double re = std::abs(number.re), im = std::abs(number.im);
    const double size = re > im ? re + 0.42 * im : im + 0.42 * re;  // within 9% of the modulus
    if (size > largest_) largest_ = size;
    return {number, size};
  }

  const Sized& lookup(int state, int first) {
    if (!is_known_[state]) expand(state, first);
    return values_[state];
  }

  void expand(int state, int first) {
    while (!left_[first]) ++first;
    Sized sum = {};
    auto add = [&sum](double ways, const Sized& a, const Sized& b) {
      sum.number.re += ways * (a.number.re * b.number.re - a.number.im * b.number.im);
      sum.number.im += ways * (a.number.re * b.number.im + a.number.im * b.number.re);
      sum.size += ways * a.size * b.size;
    };
    const int rest = state - steps_[first];
    --left_[first];
    if (has_loops_) add(1, loops_[first], lookup(rest, first));
    for (int j = first; j < count_; ++j) {
      if (!left_[j]) continue;
      const int ways = left_[j]--;
      add(ways, pairs_[first][j], lookup(rest - steps_[j], first));
      ++left_[j];
    }
    ++left_[first];
    values_[state] = sum, is_known_[state] = true;
  }

  bool fits_ = true, has_loops_ = false;
  int count_ = 0, order_ = 0, states_ = 1;
  int left_[most_indices], steps_[most_indices];  // a state counts the copies left, in mixed radix
  double largest_ = 0;
  Sized pairs_[most_indices][most_indices], loops_[most_indices];
  Sized* values_;
  bool* is_known_;
};

}  // namespace small
