// One mode of Yates's algorithm, on tables whose entries are whole vectors.
#pragma once

#include "lanes.h"

namespace KS_TARGET {

constexpr int narrow_columns = 4;

// A sparse matrix from jobs/kron/factors.py. Each row lists its +1s, its -1s, then the rest.
template <class Ring>
struct Factor {
  int rows, columns;
  const int* bounds;  // three a row, and one more
  const int* column;
  const typename Ring::Element* coefficient;
  bool is_dense;  // then every entry is listed among the rest, row by row
};

template <class Ring>
class Factors {
 public:
  explicit Factors(const Call& call)
      : shapes_(call.array<const int>("factor_shapes")),
        bounds_(call.array<const int>("factor_bounds")),
        columns_(call.array<const int>("factor_columns")),
        coefficients_(call.array<const typename Ring::Element>("factor_coefficients")) {}

  Factor<Ring> operator[](int index) const {
    const int* shape = shapes_ + 4 * index;  // rows, columns, first row, whether it is dense
    return {shape[0], shape[1], bounds_ + 3 * shape[2], columns_, coefficients_, shape[3] != 0};
  }

 private:
  const int *shapes_, *bounds_, *columns_;
  const typename Ring::Element* coefficients_;
};

// sums[j] = sum over c of factor[row][c] * in[c * stride + j]
template <int Count, class Ring, class Value>
KS_INLINE void row_sums(const Ring& ring, const Factor<Ring>& factor, int row, const Value* in,
                        i64 stride, Value (&sums)[Count]) {
  const int* bounds = factor.bounds + 3 * row;
  auto each = [&](int first, int end, auto update) KS_INLINE_LAMBDA {
    for (int entry = first; entry < end; ++entry) {
      const Value* values = in + factor.column[entry] * stride;
      const Value coefficient = ring.splat(factor.coefficient[entry]);
      KS_UNROLL
      for (int j = 0; j < Count; ++j) sums[j] = update(sums[j], values[j], coefficient);
    }
  };
  KS_UNROLL
  for (int j = 0; j < Count; ++j) sums[j] = Value{};
  int first = bounds[0];
  if constexpr (!Ring::cheap_product) {
    if (first < bounds[1]) {
      each(first, first + 1, [](Value, Value value, Value) { return value; });
      ++first;
    }
    each(first, bounds[1], [&](Value sum, Value value, Value) { return ring.add(sum, value); });
    each(bounds[1], bounds[2], [&](Value sum, Value value, Value) { return ring.sub(sum, value); });
    first = bounds[2];
  }
  each(first, bounds[3], [&](Value sum, Value value, Value coefficient) KS_INLINE_LAMBDA {
    return ring.mul_add(coefficient, value, sum);
  });
}

// Covers [0, count) by calls of body(first, length) with lengths known at compile time.
template <class Ring, class Body>
KS_INLINE void in_strips(i64 count, Body body) {
  constexpr int longest = Ring::cheap_product ? Ring::registers / 4 : 4;
  i64 first = 0;
  for (; first + longest <= count; first += longest) {
    body(first, std::integral_constant<int, longest>{});
  }
  // Sides of P_d come in multiples of three.
  for (; first + 3 <= count; first += 3) body(first, std::integral_constant<int, 3>{});
  for (; first < count; ++first) body(first, std::integral_constant<int, 1>{});
}

// apply_factor for a narrow factor of real floats, which is stored with its zeros. The inputs
// stay in registers for all the rows.
template <int Columns, class Ring, class Value>
void apply_narrow(const Ring ring, const Factor<Ring> factor, const Value* in, i64 rest,
                  Value* __restrict out) {
  const auto* const matrix = factor.coefficient + factor.bounds[0];
  auto strip = [&](i64 first, auto size) KS_INLINE_LAMBDA {
    constexpr int length = decltype(size)::value;
    Value values[length][Columns];
    KS_UNROLL
    for (int i = 0; i < length * Columns; ++i) {
      values[i % length][i / length] = in[i / length * rest + first + i % length];
    }
    for (int row = 0; row < factor.rows; ++row) {
      KS_UNROLL
      for (int j = 0; j < length; ++j) {
        Value sum = values[j][0] * matrix[row * Columns];
        KS_UNROLL
        for (int c = 1; c < Columns; ++c) sum += values[j][c] * matrix[row * Columns + c];
        out[(first + j) * factor.rows + row] = sum;
      }
    }
  };
  i64 first = 0;
  for (; first + 3 <= rest; first += 3) strip(first, std::integral_constant<int, 3>{});
  for (; first < rest; ++first) strip(first, std::integral_constant<int, 1>{});
}

// Maps [columns][rest] to [rest][rows]. The next mode then leads, so each is one long loop, and
// the modes are back in order after the last.
template <class Ring, class Value>
KS_OUTLINE void apply_factor(const Ring ring, const Factor<Ring> factor, const Value* in, i64 rest,
                             Value* __restrict out) {
  if constexpr (Ring::cheap_product) {
    if (factor.columns <= narrow_columns) {
      return with_constant<1, narrow_columns>(factor.columns, [&](auto columns) {
        apply_narrow<columns()>(ring, factor, in, rest, out);
      });
    }
  }
  in_strips<Ring>(rest, [&](i64 first, auto strip) KS_INLINE_LAMBDA {
    constexpr int length = decltype(strip)::value;
    for (int row = 0; row < factor.rows; ++row) {
      Value sums[length];
      row_sums(ring, factor, row, in + first, rest, sums);
      KS_UNROLL
      for (int j = 0; j < length; ++j) out[(first + j) * factor.rows + row] = sums[j];
    }
  });
}

template <class Ring>
Factor<Ring> single_row(Factor<Ring> factor, int row) {
  factor.rows = 1;
  factor.bounds += 3 * row;
  return factor;
}

}  // namespace KS_TARGET
