// The permanent's sieve: a thread for each of the tasks [first, end), counted across the items.
#pragma once

#include "../common/launch.cuh"
// After the rings.
#include "../rings/double_modular.h"
#include "point.h"

#ifndef KS_SINGLE_PRECISION
namespace KS_TARGET {

// A warp mostly reads one entry at a time, which the cache broadcasts.
template <class Arithmetic>
struct MatrixRows {
  using Entry = typename Arithmetic::Value;
  const Arithmetic& ring;
  const Entry* entries;
  int columns;

  KS_INLINE Entry operator()(int row, int column) const { return entries[row * columns + column]; }
  KS_INLINE Entry step(int row, int column, bool down) const {
    return down ? ring.sub(Entry{}, (*this)(row, column)) : (*this)(row, column);
  }
};

// A thread's column sums: in shared memory, unless they are too many and `spilled` is given.
template <class Entry>
KS_INLINE Strided<Entry> column_sums(Entry* shared, Entry* spilled) {
  if (spilled) return {spilled + first_index(), index_step()};
  return {shared + threadIdx.x, blockDim.x};
}

// Sets the sums for the task's first point, and returns the task's weight.
template <class Arithmetic, class Entry>
KS_INLINE Entry begin_task(const MatrixRows<Arithmetic>& matrix, const PermanentShape& shape,
                           const int* digit_starts, const Entry* coefficients, const Entry* weights,
                           u64 task, Strided<Entry> sums) {
  Entry weight = matrix.ring.one();
  for (int row = 0; row < shape.rows; ++row) {
    const int at = digit_starts[row] + next_digit(task, digit_starts[row + 1] - digit_starts[row]);
    add_row(matrix.ring, matrix, row, shape.columns, coefficients[at], sums);
    weight = matrix.ring.mul(weight, weights[at]);
  }
  return weight;
}

constexpr int permanent_bits = sizeof(Value) == 16 || !Ring::is_float ? 1 : 2;

KS_KERNEL(128)
permanent(const u64* constants, const Value* matrices, i64 matrix_stride, int rows, int columns,
          int degree, int inner, const int* digit_starts, const Value* coefficients,
          const Value* weights, double tame, i64 tasks, i64 first, i64 end, Value* spilled,
          Value* partials) {
  const Ring ring(constants);
  KS_SHARED(Value, room);
  const PermanentShape shape = {rows, columns, degree, inner};
  const Strided<Value> sums = column_sums(room, spilled);
  for (i64 task = first + first_index(); task < end; task += index_step()) {
    const MatrixRows<Ring> matrix = {ring, matrices + task / tasks * matrix_stride, columns};
    const Value weight =
        begin_task(matrix, shape, digit_starts, coefficients, weights, task % tasks, sums);
    Sum<Ring> sum = sum_task<permanent_bits, permanent_bits>(ring, shape, matrix, sums);
    add_size_floor(shape, matrix, tame, sum);
    store_sum(partials, task - first, sum.times(ring, weight), ring, false);
  }
}

#ifdef KS_RING_barrett
// A thread's room holds its column sums, its totals and its groups' products.
KS_KERNEL(128)
permanent_grouped(const double* moduli, int primes, const double* matrices, i64 matrix_stride,
                  int rows, int columns, int group, int inner, const int* digit_starts,
                  const double* coefficients, const double* weights, i64 tasks, i64 first, i64 end,
                  double* spilled, Value* partials) {
  const Real<double> exact({});
  KS_SHARED(double, room);
  const PermanentShape shape = {rows, columns, columns, inner};
  const Strided<double> sums = column_sums(room, spilled), totals = sums + columns;
  auto rings = [&](int prime) {
    return DoubleModular<double>(moduli[2 * prime], moduli[2 * prime + 1]);
  };
  for (i64 task = first + first_index(); task < end; task += index_step()) {
    const MatrixRows<Real<double>> matrix = {exact, matrices + task / tasks * matrix_stride,
                                             columns};
    const double sign =
        begin_task(matrix, shape, digit_starts, coefficients, weights, task % tasks, sums);
    sum_grouped_products<2, double>(rings, primes, shape, group, matrix, sums, totals + primes,
                                    totals);
    for (int prime = 0; prime < primes; ++prime) {
      const i64 at = prime * (end - first) + task - first;
      partials[2 * at] = least_residue(sign * totals[prime], u64(moduli[2 * prime]));
      partials[2 * at + 1] = 0;
    }
  }
}
#endif

}  // namespace KS_TARGET
#endif
