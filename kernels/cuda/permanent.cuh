// The permanent's sieve: a thread for each of the tasks [first, end), counted across the items.
#pragma once

#include "common.cuh"
// After the rings.
#include "../rings/double_modular.h"
#include "../points/permanent.h"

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
template <class Arithmetic, class Weights, class Entry>
KS_INLINE Entry begin_task(const MatrixRows<Arithmetic>& matrix, const Weights& weighing,
                           const PermanentShape& shape, const int* digit_starts,
                           const Entry* coefficients, const Entry* weights, u64 task,
                           Strided<Entry> sums) {
  Entry weight = weighing.one();
  for (int row = 0; row < shape.rows; ++row) {
    const int at = digit_starts[row] + next_digit(task, digit_starts[row + 1] - digit_starts[row]);
    add_row(matrix.ring, matrix, row, shape.columns, coefficients[at], sums);
    weight = weighing.mul(weight, weights[at]);
  }
  return weight;
}

constexpr int permanent_bits = sizeof(Value) == 16 || !Ring::is_float ? 1 : 2;

KS_KERNEL(128) permanent(const u64* constants, const Value* matrices, i64 matrix_stride, int rows,
                         int columns, int degree, int inner, const int* digit_starts,
                         const Value* coefficients, const Value* weights, double tame, i64 tasks,
                         i64 first, i64 end, Value* spilled, Value* partials) {
  const Ring ring(constants);
  KS_SHARED(Value, room);
  const PermanentShape shape = {rows, columns, degree, inner};
  const Strided<Value> sums = column_sums(room, spilled);
  for (i64 task = first + first_index(); task < end; task += index_step()) {
    const MatrixRows<Ring> matrix = {ring, matrices + task / tasks * matrix_stride, columns};
    const Value weight =
        begin_task(matrix, ring, shape, digit_starts, coefficients, weights, task % tasks, sums);
    Sum<Ring> sum = degree < columns        ? sum_symmetric(ring, shape, matrix, sums, sums + columns)
                    : inner < permanent_bits ? sum_products<0>(ring, shape, matrix, sums)
                                             : sum_products<permanent_bits>(ring, shape, matrix, sums);
    add_size_floor(shape, matrix, tame, sum);
    store_sum(partials, task - first, sum.times(ring, weight), ring, false);
  }
}

#ifdef KS_RING_barrett
KS_KERNEL(128) permanent_grouped(const u64* constants, const double* matrices, i64 matrix_stride,
                                 int rows, int columns, int group, int inner,
                                 const int* digit_starts, const double* coefficients,
                                 const double* weights, i64 tasks, i64 first, i64 end,
                                 double* spilled, Value* partials) {
  const Real<double> exact({});
  const DoubleModular<double> ring({constants[0], 0, 0, 0});
  KS_SHARED(double, room);
  const PermanentShape shape = {rows, columns, columns, inner};
  const Strided<double> sums = column_sums(room, spilled);
  for (i64 task = first + first_index(); task < end; task += index_step()) {
    const MatrixRows<Real<double>> matrix = {exact, matrices + task / tasks * matrix_stride, columns};
    const double weight =
        begin_task(matrix, ring, shape, digit_starts, coefficients, weights, task % tasks, sums);
    const double sum = sum_grouped_products<2>(ring, shape, group, matrix, sums).value;
    partials[2 * (task - first)] = least_residue(ring.mul(sum, weight), constants[0]);
    partials[2 * (task - first) + 1] = 0;
  }
}
#endif

}  // namespace KS_TARGET
