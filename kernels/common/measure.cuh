// The sizes of rows of floats, from which Python estimates rounding errors.
#pragma once

#include "launch.cuh"

namespace KS_TARGET {

template <class Word>
KS_INLINE void take_size(Word part, double& squares, double& largest) {
  const double size = absolute(double(part));
  squares += size * size, largest = greater(largest, size);
}
template <class Word>
KS_INLINE void take_size(Parts<Word> value, double& squares, double& largest) {
  take_size(value.re, squares, largest), take_size(value.im, squares, largest);
}

// A warp for each of a row's `pieces`, whose sum of squares and largest part go to `sizes`.
KS_KERNEL(256)
measure(const Value* values, i64 rows, i64 length, i64 pieces, double* sizes) {
  const int lane = threadIdx.x % warp_size;
  for (i64 warp = first_index() / warp_size; warp < rows * pieces;
       warp += index_step() / warp_size) {
    const Value* const row = values + warp / pieces * length;
    double squares = 0, largest = 0;
    for (i64 i = warp % pieces * warp_size + lane; i < length; i += pieces * warp_size) {
      take_size(row[i], squares, largest);
    }
    for (int distance = warp_size / 2; distance; distance /= 2) {
      squares += from_lane_above(squares, distance);
      largest = greater(largest, from_lane_above(largest, distance));
    }
    if (lane == 0) sizes[2 * warp] = squares, sizes[2 * warp + 1] = largest;
  }
}

}  // namespace KS_TARGET
