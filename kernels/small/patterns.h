// What a small call hands to its kernel, and when the kernel's value is good enough to return.
#pragma once

namespace small {

struct Number {
  double re, im;
};

constexpr int most_copies = 170;  // of an index: its factorial is still a double

struct Tolerance {
  double relative, absolute;

  // `size` is the sum of the terms' sizes. What underflows on the way is off by less than 1e-307,
  // and then multiplied by at most `growth`. It fails on whatever is not finite.
  __attribute__((always_inline)) bool admits(Number value, double size, double degree,
                                             double growth) const {
    const double error = 0x1p-52 * size * __builtin_sqrt(degree) + 1e-300 * growth;
    const double own = __builtin_fabs(value.re) + __builtin_fabs(value.im);
    return own + size < 1e305 && (error <= relative * own || error <= absolute);
  }
};

// For an index with r copies, x runs over `radius` times each (r + 1)-th root of unity.
struct Circle {
  const Number* roots;
  double radius;
  double scale;  // r! / radius^r
};

struct Counts {
  const long long* first;
  long long step;  // between items; 0 if they share one pattern
};

enum class Wanted { value, minors, gradient };

struct Permanents {
  const Number* matrix;
  const double* parts;  // the larger of each entry's two, in size
  int height, width;
  bool is_real;
  double largest;  // no entry is larger
  Counts rows, columns;
  long long items;
  Wanted wanted;
  Tolerance tolerance;
  const Circle* circles;  // by r
  Number* out;            // zeros; an item's first entry becomes NaN if it is left to the caller
};

constexpr int scratch_bytes = 1 << 21;

}  // namespace small
