// The permanent's sieve for KS_COLUMNS columns and KS_DEGREE rows, with a thread's column sums in
// registers. It takes the points of KS_BITS rows at once. KS_PRIMES and KS_GROUP are those of
// GroupedPermanentJob, or 0.
#pragma once

#define KS_UNROLL_SHAPE KS_UNROLL
// Without this, the compiler would try to keep the first rows in registers too.
#define KS_READ_AGAIN asm volatile("" ::: "memory")
#include "tasks.cuh"

namespace KS_TARGET {

#if KS_PRIMES
using Arithmetic = Real<double>;
#else
using Arithmetic = Ring;
#endif
using Entry = Arithmetic::Value;

// The inner rows and their negatives, in shared memory, from which a warp reads one at a time.
struct Steps {
  static constexpr int stride = (KS_COLUMNS + 3) / 4 * 4;  // so that loads can be wide
  const Entry* entries;                                    // [row][whether negated][column]

  KS_INLINE Entry step(int row, int column, bool down) const {
    const u32 bytes = (2 * row + down) * stride * sizeof(Entry);
    return reinterpret_cast<const Entry*>(reinterpret_cast<const char*>(entries) + bytes)[column];
  }
};

// A thread for each of one item's tasks [first, end).
KS_KERNEL(128)
permanent_unrolled(const u64* constants, const double* moduli, const Entry* matrices, int rows,
                   int inner, const int* digit_starts, const Entry* coefficients,
                   const Entry* weights, double safe_size, i64 first, i64 end, Value* partials) {
#if KS_PRIMES
  const Arithmetic ring({});
#else
  const Arithmetic ring(constants);
#endif
  KS_SHARED(Entry, buffer);
  const PermanentShape shape = {rows, KS_COLUMNS, KS_DEGREE, inner};
  const MatrixRows<Arithmetic> matrix = {ring, matrices, KS_COLUMNS};
  for (int row = 0; row < 2 * inner; ++row) {
    for (int column = threadIdx.x; column < KS_COLUMNS; column += blockDim.x) {
      buffer[row * Steps::stride + column] = matrix.step(row >> 1, column, row & 1);
    }
  }
  __syncthreads();
  for (i64 task = first + first_index(); task < end; task += index_step()) {
    Entry sums[KS_COLUMNS];
    const Entry weight =
        begin_task(matrix, shape, digit_starts, coefficients, weights, task, +sums);
    const Steps steps = {buffer};
#if KS_PRIMES
    double totals[KS_PRIMES], products[(KS_COLUMNS + KS_GROUP - 1) / KS_GROUP << KS_BITS];
    auto rings = [&](int prime) {
      return DoubleModular<double>(moduli[2 * prime], moduli[2 * prime + 1]);
    };
    sum_grouped_products<KS_BITS, double>(rings, KS_PRIMES, shape, KS_GROUP, steps, +sums,
                                          +products, +totals);
    store_residues(moduli, KS_PRIMES, weight, +totals, task - first, end - first, partials);
#else
    Sum<Ring> sum = KS_DEGREE == KS_COLUMNS
                        ? sum_products<KS_BITS>(ring, shape, steps, +sums)
                        : sum_products_but_one<KS_BITS>(ring, shape, steps, +sums);
    add_size_floor(shape, matrix, safe_size, sum);
    store_sum(partials, task - first, sum.times(ring, weight), ring, false);
#endif
  }
}

}  // namespace KS_TARGET
