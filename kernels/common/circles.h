// For an index with r copies, x runs over sqrt(r) times each (r + 1)-th root of unity. The mean of
// root * f(x), times `scale`, is r! times the coefficient of x^r. See docs/method.md.
#pragma once

#include "../small/patterns.h"
#include "lanes.h"

namespace KS_TARGET {

using small::Number;

struct Circle {
  const Number* roots;
  double radius;
  double scale;  // r! / radius^r
};

class Circles {
 public:
  static const Circle* by_copies() {
    static const Circles all;
    return all.circles_;
  }

 private:
  static constexpr int most = small::most_copies;

  Circles() {
    Number* next = roots_;
    for (int r = 1; r <= most; ++r) {
      const double radius = __builtin_sqrt(r);
      long double scale = 1;
      for (int k = 1; k <= r; ++k) scale = scale * k / radius;
      circles_[r] = {next, radius, double(scale)};
      for (int k = 0; k <= r; ++k) *next++ = root_of_unity(k, r + 1);
    }
  }

  static Number root_of_unity(int k, int order) {
    const long double angle = 8 * __builtin_atanl(1) * k / order;
    const Number root = {double(__builtin_cosl(angle)), double(__builtin_sinl(angle))};
    return 4 * k % order ? root : Number{__builtin_round(root.re), __builtin_round(root.im)};
  }

  Number roots_[(most + 1) * (most + 2) / 2];
  Circle circles_[most + 1];
};

}  // namespace KS_TARGET
