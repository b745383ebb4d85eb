// One task of the permanent's sieve; PermanentJob in kronscale_gpu/jobs/permanent/job.py says
// what a task is. It starts from scratch, so rounding cannot drift far.
//
// `matrix(row, column)` is an entry, and `matrix.step(row, column, down)` an inner row's entry,
// negated if `down`. `sums` holds a value for each column.
#pragma once

// For unrolled.cuh, which knows the lengths of the loops.
#ifndef KS_UNROLL_SHAPE
#define KS_UNROLL_SHAPE
#define KS_READ_AGAIN
#endif

namespace KS_TARGET {

struct PermanentShape {
  int rows, columns, degree, inner;
};

// Takes the next digit off a task's number.
KS_INLINE int next_digit(u64& task, u32 radix) {
  const u64 rest = radix <= 2 ? task >> (radix - 1) : task / radix;
  const int digit = int(task - rest * radix);
  task = rest;
  return digit;
}

// Sets the column sums at the task's first point.
template <class Ring, class Matrix, class Sums>
KS_INLINE void add_row(const Ring& ring, const Matrix& matrix, int row, int columns,
                       typename Ring::Value coefficient, Sums sums) {
  KS_UNROLL_SHAPE
  for (int column = 0; column < columns; ++column) {
    const auto before = row ? sums[column] : typename Ring::Value{};
    sums[column] = ring.mul_add(coefficient, matrix(row, column), before);
  }
}

// Gives a column's sums at the 2^Bits points that differ in the first rows. On the way it moves the
// column to the next point of the Gray code.
template <int Bits, class Ring, class Matrix, class Sums>
KS_INLINE void visit_column(const Ring& ring, const Matrix& matrix, Sums sums, int column,
                            int next_row, bool down, typename Ring::Value (&values)[1 << Bits]) {
  values[0] = sums[column];
  sums[column] = ring.add(values[0], matrix.step(next_row, column, down));
  KS_UNROLL
  for (int bit = 0; bit < Bits; ++bit) {
    const auto step = matrix.step(bit, column, true);
    KS_UNROLL
    for (int i = 0; i < 1 << bit; ++i) values[i | 1 << bit] = ring.add(values[i], step);
  }
}

// Multiplies those sums over the columns [first, end).
template <int Bits, class Ring, class Matrix, class Sums>
KS_INLINE void multiply_columns(const Ring& ring, const Matrix& matrix, Sums sums, int first,
                                int end, int next_row, bool down,
                                typename Ring::Value (&products)[1 << Bits]) {
  visit_column<Bits>(ring, matrix, sums, first, next_row, down, products);
  KS_UNROLL_SHAPE
  for (int column = first + 1; column < end; ++column) {
    typename Ring::Value values[1 << Bits];
    visit_column<Bits>(ring, matrix, sums, column, next_row, down, values);
    KS_UNROLL
    for (int i = 0; i < 1 << Bits; ++i) products[i] = ring.mul(products[i], values[i]);
  }
}

// Calls visit(next_row, down, is_odd) at each point of the inner rows after the first Bits.
template <int Bits, class Visit>
KS_INLINE void walk_gray_code(int inner, Visit visit) {
  const u32 steps = 1u << (inner - Bits);
  KS_ROLLED
  for (u32 step = 0; step < steps; ++step) {
    KS_READ_AGAIN;
    const int bit = lowest_bit(step + 1);
    visit(step + 1 < steps ? Bits + bit : 0, !((step + 1) >> (bit + 1) & 1), step & 1);
  }
}

// Sums over the inner rows' signs. terms(next_row, down, out) gives the terms of 2^Bits points.
template <int Bits, class Ring, class Terms>
KS_INLINE Sum<Ring> sum_terms(const Ring& ring, int inner, Terms terms) {
  Sum<Ring> total;
  walk_gray_code<Bits>(inner, [&](int row, bool down, bool is_odd) KS_INLINE_LAMBDA {
    typename Ring::Value values[1 << Bits];
    terms(row, down, values);
    Sum<Ring> part;
    KS_UNROLL
    for (int i = 0; i < 1 << Bits; ++i) part.add(ring, values[i], is_odd_set(i));
    total.add(ring, part, is_odd);
  });
  return total;
}

// A square matrix: a term is the product of the column sums.
template <int Bits, class Ring, class Matrix, class Sums>
KS_INLINE Sum<Ring> sum_products(const Ring& ring, const PermanentShape& shape,
                                 const Matrix& matrix, Sums sums) {
  using Value = typename Ring::Value;
  return sum_terms<Bits>(
      ring, shape.inner, [&](int row, bool down, Value(&terms)[1 << Bits]) KS_INLINE_LAMBDA {
        multiply_columns<Bits>(ring, matrix, sums, 0, shape.columns, row, down, terms);
      });
}

// One column more than rows: a term is the sum of the products that leave out one column. That
// takes three operations a column, where the square with a row of ones would take four.
template <int Bits, class Ring, class Matrix, class Sums>
KS_INLINE Sum<Ring> sum_products_but_one(const Ring& ring, const PermanentShape& shape,
                                         const Matrix& matrix, Sums sums) {
  using Value = typename Ring::Value;
  auto terms_at = [&](int row, bool down, Value(&terms)[1 << Bits]) KS_INLINE_LAMBDA {
    Value products[1 << Bits], values[1 << Bits];
    visit_column<Bits>(ring, matrix, sums, 0, row, down, products);
    visit_column<Bits>(ring, matrix, sums, 1, row, down, values);
    KS_UNROLL
    for (int i = 0; i < 1 << Bits; ++i) terms[i] = ring.add(products[i], values[i]);
    KS_UNROLL_SHAPE
    for (int column = 2; column < shape.columns; ++column) {
      KS_UNROLL
      for (int i = 0; i < 1 << Bits; ++i) products[i] = ring.mul(products[i], values[i]);
      visit_column<Bits>(ring, matrix, sums, column, row, down, values);
      KS_UNROLL
      for (int i = 0; i < 1 << Bits; ++i) terms[i] = ring.mul_add(terms[i], values[i], products[i]);
    }
  };
  return sum_terms<Bits>(ring, shape.inner, terms_at);
}

// Small integers: `group` sums multiply exactly in doubles. Those products are made once, in
// `buffer`, and then multiplied modulo each prime, whose sum goes to `totals`.
template <int Bits, class Word, class Matrix, class Sums, class Rings>
KS_INLINE void sum_grouped_products(Rings rings, int primes, const PermanentShape& shape, int group,
                                    const Matrix& matrix, Sums sums, Sums buffer, Sums totals) {
  static_assert(Bits <= 3, "eight residues below 2^50 add up exactly");
  const Real<Word> exact({});
  KS_UNROLL_SHAPE
  for (int prime = 0; prime < primes; ++prime) totals[prime] = Word{};
  walk_gray_code<Bits>(shape.inner, [&](int row, bool down, bool is_odd) KS_INLINE_LAMBDA {
    Word terms[1 << Bits];
    int count = 0;
    KS_UNROLL_SHAPE
    for (int first = 0; first < shape.columns; first += group, count += 1 << Bits) {
      const int end = lesser(first + group, shape.columns);
      multiply_columns<Bits>(exact, matrix, sums, first, end, row, down, terms);
      KS_UNROLL
      for (int i = 0; i < 1 << Bits; ++i) buffer[count + i] = terms[i];
    }
    KS_UNROLL_SHAPE
    for (int prime = 0; prime < primes; ++prime) {
      const DoubleModular<Word> ring = rings(prime);
      KS_UNROLL
      for (int i = 0; i < 1 << Bits; ++i) terms[i] = buffer[i];
      KS_UNROLL_SHAPE
      for (int next = 1 << Bits; next < count; next += 1 << Bits) {
        KS_UNROLL
        for (int i = 0; i < 1 << Bits; ++i) terms[i] = ring.mul(terms[i], buffer[next + i]);
      }
      KS_UNROLL
      for (int bit = Bits - 1; bit >= 0; --bit) {
        KS_UNROLL
        for (int i = 0; i < 1 << bit; ++i) terms[i] -= terms[i | 1 << bit];
      }
      totals[prime] = ring.add(totals[prime], ring.reduced(is_odd ? -terms[0] : terms[0]));
    }
  });
}

// A wide matrix: a term is the elementary symmetric polynomial of the column sums whose degree is
// the number of rows. `symmetric` holds those of every lower degree.
template <class Ring, class Matrix, class Sums>
KS_INLINE Sum<Ring> sum_symmetric(const Ring& ring, const PermanentShape& shape,
                                  const Matrix& matrix, Sums sums, Sums symmetric) {
  using Value = typename Ring::Value;
  return sum_terms<0>(ring, shape.inner, [&](int row, bool down, Value(&term)[1]) {
    for (int degree = 0; degree <= shape.degree; ++degree) symmetric[degree] = Value{};
    symmetric[0] = ring.one();
    for (int column = 0; column < shape.columns; ++column) {
      Value sum[1];
      visit_column<0>(ring, matrix, sums, column, row, down, sum);
      const int least = greater(1, shape.degree - (shape.columns - 1 - column));
      for (int degree = lesser(column + 1, shape.degree); degree >= least; --degree) {
        symmetric[degree] = ring.mul_add(symmetric[degree - 1], sum[0], symmetric[degree]);
      }
    }
    term[0] = symmetric[shape.degree];
  });
}

// A square takes the points of Bits rows at once. With twice the chains, Fewer rows are taken.
template <int Bits, int Fewer, class Ring, class Matrix, class Sums>
KS_INLINE Sum<Ring> sum_task(const Ring& ring, const PermanentShape& shape, const Matrix& matrix,
                             Sums sums) {
  if (shape.inner >= Bits && shape.degree == shape.columns) {
    return sum_products<Bits>(ring, shape, matrix, sums);
  }
  if (Ring::is_float && shape.inner >= Fewer && shape.degree + 1 == shape.columns) {
    return sum_products_but_one<Fewer>(ring, shape, matrix, sums);
  }
  if (shape.degree == shape.columns) return sum_products<0>(ring, shape, matrix, sums);
  return sum_symmetric(ring, shape, matrix, sums, sums + shape.columns);
}

template <class Word>
KS_INLINE Word largest_part(Word value) {
  return absolute(value);
}
template <class Word>
KS_INLINE Word largest_part(Parts<Word> value) {
  return greater(absolute(value.re), absolute(value.im));
}
template <class Word>
KS_INLINE Word& real_part(Word& value) {
  return value;
}
template <class Word>
KS_INLINE Word& real_part(Parts<Word>& value) {
  return value.re;
}

// The terms' sizes miss what cancels inside a column sum, so a float task counts each of its
// terms as at least the product of 0.35 times the columns' largest entries: that is below the
// mean size of a (halved) sum. A column so far from 1 that a partial product could leave the float
// range makes the size infinite, and Python then rescales.
template <class Ring, class Matrix>
KS_INLINE void add_size_floor(const PermanentShape& shape, const Matrix& matrix, double safe_size,
                              Sum<Ring>& sum) {
  if constexpr (Ring::is_float) {
    using Word = decltype(largest_part(sum.size));
    Word floor = Word{} + double(1 << shape.inner), but_one = {}, highest = {};
    Word lowest = Word{} + 1;
    for (int column = 0; column < shape.columns; ++column) {
      Word largest = {};
      for (int row = 0; row < shape.rows; ++row) {
        largest = greater(largest, largest_part(matrix(row, column)));
      }
      but_one = but_one * (0.35 * largest) + floor;
      floor *= 0.35 * largest;
      highest = greater(highest, largest), lowest = largest > 0 ? lesser(lowest, largest) : lowest;
    }
    if (shape.degree == shape.columns) real_part(sum.size) += floor;
    if (shape.degree + 1 == shape.columns) real_part(sum.size) += but_one;
    const Word out_of_range = greater<Word>(highest, 1 / lowest);
    real_part(sum.size) += out_of_range > safe_size ? out_of_range * 1e308 * 1e308 : Word{};
  }
}

}  // namespace KS_TARGET
