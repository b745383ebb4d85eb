// Glynn's sum modulo several primes at once, with a thread for each of the tasks [first, end).
#pragma once

#include "tasks.cuh"

namespace KS_TARGET {

// A thread's buffer holds its column sums, its totals and its groups' products.
KS_KERNEL(128)
permanent_grouped(const double* moduli, int primes, const double* matrices, i64 matrix_stride,
                  int rows, int columns, int group, int inner, const int* digit_starts,
                  const double* coefficients, const double* weights, i64 tasks, i64 first, i64 end,
                  double* spilled, Value* partials) {
  const Real<double> exact({});
  KS_SHARED(double, buffer);
  const PermanentShape shape = {rows, columns, columns, inner};
  const Strided<double> sums = column_sums(buffer, spilled), totals = sums + columns;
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
    store_residues(moduli, primes, sign, totals, task - first, end - first, partials);
  }
}

}  // namespace KS_TARGET
