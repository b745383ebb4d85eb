// The sizes of rows of floats, from which Python estimates rounding errors.
#pragma once

#include "launch.cuh"

namespace KS_TARGET {

struct Sizes {
  static constexpr double none = 1.7976931348623157e308;
  double squares = 0, largest = 0, least = none, least_above_zero = none;

  KS_INLINE void take(const Sizes& other) {
    squares += other.squares, largest = greater(largest, other.largest);
    least = lesser(least, other.least);
    least_above_zero = lesser(least_above_zero, other.least_above_zero);
  }
  KS_INLINE void take(double square, double size) {
    take({square, size, size, size ? size : none});
  }
};

template <class Word>
KS_INLINE void take_entry(Sizes& sizes, Word value) {
  sizes.take(double(value) * double(value), absolute(double(value)));
}
template <class Word>
KS_INLINE void take_entry(Sizes& sizes, Parts<Word> value) {
  const double re = value.re, im = value.im;
  sizes.take(re * re + im * im, greater(absolute(re), absolute(im)));
}

// A warp for each of a row's `pieces`. `sizes` is [member of Sizes][row][piece].
KS_KERNEL(256)
measure(const Value* values, i64 rows, i64 length, i64 pieces, double* sizes) {
  const int lane = threadIdx.x % warp_size;
  const i64 warps = rows * pieces;
  for (i64 warp = first_index() / warp_size; warp < warps; warp += index_step() / warp_size) {
    const Value* const row = values + warp / pieces * length;
    Sizes found;
    for (i64 i = warp % pieces * warp_size + lane; i < length; i += pieces * warp_size) {
      take_entry(found, row[i]);
    }
    for (int far = warp_size / 2; far; far /= 2) {
      found.take({from_lane_above(found.squares, far), from_lane_above(found.largest, far),
                  from_lane_above(found.least, far), from_lane_above(found.least_above_zero, far)});
    }
    if (lane == 0) {
      sizes[warp] = found.squares, sizes[warps + warp] = found.largest;
      sizes[2 * warps + warp] = found.least, sizes[3 * warps + warp] = found.least_above_zero;
    }
  }
}

}  // namespace KS_TARGET
