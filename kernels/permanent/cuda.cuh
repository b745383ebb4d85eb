// The permanent's sieve: a thread for each of the tasks [first, end), counted across the items.
#pragma once

#include "tasks.cuh"

namespace KS_TARGET {

constexpr int permanent_bits = sizeof(Value) == 16 || !Ring::is_float ? 1 : 2;

KS_KERNEL(128)
permanent(const u64* constants, const Value* matrices, i64 matrix_stride, int rows, int columns,
          int degree, int inner, const int* digit_starts, const Value* coefficients,
          const Value* weights, double safe_size, i64 tasks, i64 first, i64 end, Value* spilled,
          Value* partials) {
  const Ring ring(constants);
  KS_SHARED(Value, buffer);
  const PermanentShape shape = {rows, columns, degree, inner};
  const Strided<Value> sums = column_sums(buffer, spilled);
  for (i64 task = first + first_index(); task < end; task += index_step()) {
    const MatrixRows<Ring> matrix = {ring, matrices + task / tasks * matrix_stride, columns};
    const Value weight =
        begin_task(matrix, shape, digit_starts, coefficients, weights, task % tasks, sums);
    Sum<Ring> sum = sum_task<permanent_bits, permanent_bits>(ring, shape, matrix, sums);
    add_size_floor(shape, matrix, safe_size, sum);
    store_sum(partials, task - first, sum.times(ring, weight), ring, false);
  }
}

}  // namespace KS_TARGET
