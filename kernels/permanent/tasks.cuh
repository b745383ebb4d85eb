// What the permanent's kernels share: the matrix, a thread's sums, and the start of a task.
#pragma once

#include "../common/launch.cuh"
// These need the rings, and must not be sorted above them.
#include "../rings/double_modular.h"
#include "point.h"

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
template <class Arithmetic, class Entry, class Sums>
KS_INLINE Entry begin_task(const MatrixRows<Arithmetic>& matrix, const PermanentShape& shape,
                           const int* digit_starts, const Entry* coefficients, const Entry* weights,
                           u64 task, Sums sums) {
  Entry weight = matrix.ring.one();
  KS_ROLLED
  for (int row = 0; row < shape.rows; ++row) {
    const int at = digit_starts[row] + next_digit(task, digit_starts[row + 1] - digit_starts[row]);
    add_row(matrix.ring, matrix, row, shape.columns, coefficients[at], sums);
    weight = matrix.ring.mul(weight, weights[at]);
  }
  return weight;
}

// Stores each prime's total as a sum of its own.
template <class Totals>
KS_INLINE void store_residues(const double* moduli, int primes, double sign, Totals totals,
                              i64 task, i64 count, u64* partials) {
  KS_UNROLL_SHAPE
  for (int prime = 0; prime < primes; ++prime) {
    const i64 at = prime * count + task;
    partials[2 * at] = least_residue(sign * totals[prime], u64(moduli[2 * prime]));
    partials[2 * at + 1] = 0;
  }
}

}  // namespace KS_TARGET
