// A small hafnian with repeats and loops: match a copy of the first index in every way, and
// remember each pattern that remains. Order 12 meets only a few hundred.
#pragma once

#include <cmath>
#include <memory>

#include "hafnian.h"

namespace small {

class Recursion {
 public:
  explicit Recursion(const Hafnian<Number>& hafnian)
      : has_loops_(hafnian.has_loops), order_(hafnian.order()) {
    int indices[most_indices];
    for (int i = 0; i < hafnian.size; ++i) {
      const int copies = hafnian.repeats[i];
      if (!copies) continue;
      if (!(fits_ = copies <= most_copies && states_ * (copies + 1) <= most_states)) return;
      indices[count_] = i, left_[count_] = copies, steps_[count_++] = states_;
      states_ *= copies + 1;
    }
    for (int i = 0; i < count_; ++i) {
      loops_[i] = sized(hafnian.loop(indices[i]));
      for (int j = i; j < count_; ++j) pairs_[i][j] = sized(hafnian.pair(indices[i], indices[j]));
    }
  }

  // In operations of the vector kernels. An index with r copies leaves about r + 0.62 remainders.
  double work() const {
    double visited = 1 + has_loops_;
    for (int i = 0; i < count_; ++i) visited *= left_[i] + 0.62;
    return fits_ ? 8 * count_ * visited : HUGE_VAL;
  }

  // Returns NaN if the value may be inaccurate.
  Number evaluate(Tolerance tolerance) {
    const std::unique_ptr<Sized[]> values(new Sized[states_]);
    const std::unique_ptr<bool[]> is_known(new bool[states_]());
    values_ = values.get(), is_known_ = is_known.get();
    values_[0] = {{1, 0}, 1}, is_known_[0] = true;
    const Sized whole = lookup(states_ - 1, 0);
    const int factors = has_loops_ ? order_ : order_ / 2;
    const double growth = __builtin_powi(1 + order_ * largest_, factors);
    return tolerance.admits(whole.number, error_of(whole.size, order_, growth)) ? whole.number
                                                                                : Number{NAN, 0};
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

  const bool has_loops_;
  const int order_;
  bool fits_ = true;
  int count_ = 0, states_ = 1;
  int left_[most_indices], steps_[most_indices];  // a state counts the copies left, in mixed radix
  double largest_ = 0;
  Sized pairs_[most_indices][most_indices], loops_[most_indices];
  Sized* values_;
  bool* is_known_;
};

}  // namespace small
