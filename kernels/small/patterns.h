// What a small call hands to its kernel, and when the kernel's value is good enough to return.
#pragma once

namespace small {

struct Number {
  double re, im;
};

constexpr int most_copies = 170;  // of an index: its factorial is still a double

// `size` is the sum of the terms' sizes. What underflows on the way is off by less than 1e-307,
// and then multiplied by at most `growth`.
__attribute__((always_inline)) inline double error_of(double size, double degree, double growth) {
  return 0x1p-52 * size * __builtin_sqrt(degree) + 1e-300 * growth;
}

struct Tolerance {
  double relative, absolute;

  // A value or an error that is not finite never passes.
  __attribute__((always_inline)) bool admits(Number value, double error) const {
    const double magnitude = __builtin_fabs(value.re) + __builtin_fabs(value.im);
    return magnitude < 1e305 && (error <= relative * magnitude || error <= absolute);
  }
};

struct Counts {
  const long long* first;
  long long step;  // between items; 0 if they share one pattern

  __attribute__((always_inline)) const long long* of(long long item) const {
    return first + item * step;
  }
};

enum class Wanted { value, minors, gradient };

struct Permanents {
  int height, width;
  Counts rows, columns;
  long long items;
  Wanted wanted;

  __attribute__((always_inline)) long long outputs() const {
    return wanted == Wanted::value ? 1 : width * (wanted == Wanted::minors ? 1 : height);
  }
};

struct SmallPermanents : Permanents {
  static constexpr double not_square =
      1;  // the imaginary part of a NaN that is left for this reason

  const Number* matrices;
  long long matrix_step;
  bool is_real;
  Tolerance tolerance;
  double most_work;  // for an item
  Number* out;       // zeros; a value becomes NaN if it is left to the caller
};

constexpr int scratch_bytes = 1 << 22;

}  // namespace small
