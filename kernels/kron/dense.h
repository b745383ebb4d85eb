// One mode of Yates's algorithm for a factor that is stored whole, in register tiles.
#pragma once

#include "../common/yates.h"

namespace KS_TARGET {

// Multiplies a tile of the factor's rows by a tile of the table's vectors.
template <int Rows, int Vectors, class Ring, class Value>
KS_INLINE void apply_tile(const Ring& ring, const Factor<Ring>& factor, int row, const Value* in,
                          i64 rest, Value* __restrict out) {
  const i64 columns = factor.columns;
  const auto* const matrix = factor.coefficient + factor.bounds[0] + row * columns;
  Value sums[Rows][Vectors] = {};
  for (i64 column = 0; column < columns; ++column, in += rest) {
    Value values[Vectors];
    KS_UNROLL
    for (int j = 0; j < Vectors; ++j) values[j] = in[j];
    KS_UNROLL
    for (int i = 0; i < Rows; ++i) {
      const Value coefficient = ring.splat(matrix[i * columns + column]);
      KS_UNROLL
      for (int j = 0; j < Vectors; ++j)
        sums[i][j] = ring.mul_add(coefficient, values[j], sums[i][j]);
    }
  }
  KS_UNROLL
  for (int j = 0; j < Vectors; ++j) {
    KS_UNROLL
    for (int i = 0; i < Rows; ++i) out[i64(j) * factor.rows + row + i] = sums[i][j];
  }
}

// Does what apply_factor does, in tiles whose sums and values fill the registers.
template <class Ring, class Value>
KS_OUTLINE void apply_dense(const Ring ring, const Factor<Ring> factor, const Value* in, i64 rest,
                            Value* __restrict out) {
  constexpr int rows = Ring::is_float ? 4 : 2;
  constexpr int vectors = Ring::is_float ? (Ring::registers - 1) / (rows + 1) : 2;
  auto strip = [&](i64 first, auto length) KS_INLINE_LAMBDA {
    for (int row = 0; row < factor.rows; row += rows) {
      with_constant<1, rows>(lesser(rows, factor.rows - row), [&](auto height) KS_INLINE_LAMBDA {
        apply_tile<height(), decltype(length)::value>(ring, factor, row, in + first, rest,
                                                      out + first * factor.rows);
      });
    }
  };
  i64 first = 0;
  for (; first + vectors <= rest; first += vectors)
    strip(first, std::integral_constant<int, vectors>{});
  if constexpr (vectors > 1) {
    for (; first < rest; ++first) strip(first, std::integral_constant<int, 1>{});
  }
}

}  // namespace KS_TARGET
