// One task of the permanent's sieve; PermanentJob in kronscale_gpu/backends/sieve_jobs.py says
// what a task is. It starts from scratch, so rounding cannot drift far.
//
// `matrix(row, column)` is an entry, and `matrix.step(row, column, down)` an inner row's entry,
// negated if `down`. `sums` holds a value for each column.
#pragma once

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

// The column sums at the task's first point.
template <class Ring, class Matrix, class Sums>
KS_INLINE void add_row(const Ring& ring, const Matrix& matrix, int row, int columns,
                       typename Ring::Value coefficient, Sums sums) {
  for (int column = 0; column < columns; ++column) {
    const auto before = row ? sums[column] : typename Ring::Value{};
    sums[column] = ring.mul_add(coefficient, matrix(row, column), before);
  }
}

// The products over columns [first, end) at the 2^Bits points that differ in the first rows.
// On the way it moves the sums to the next point of the Gray code.
template <int Bits, class Ring, class Matrix, class Sums>
KS_INLINE void multiply_columns(const Ring& ring, const Matrix& matrix, Sums sums, int first,
                                int end, int next_row, bool down,
                                typename Ring::Value (&products)[1 << Bits]) {
  auto visit = [&](int column, bool is_first) KS_INLINE_LAMBDA {
    typename Ring::Value values[1 << Bits];
    values[0] = sums[column];
    sums[column] = ring.add(values[0], matrix.step(next_row, column, down));
    KS_UNROLL
    for (int bit = 0; bit < Bits; ++bit) {
      const auto step = matrix.step(bit, column, true);
      KS_UNROLL
      for (int i = 0; i < 1 << bit; ++i) values[i | 1 << bit] = ring.add(values[i], step);
    }
    KS_UNROLL
    for (int i = 0; i < 1 << Bits; ++i) {
      products[i] = is_first ? values[i] : ring.mul(products[i], values[i]);
    }
  };
  visit(first, true);
  for (int column = first + 1; column < end; ++column) visit(column, false);
}

// Sums over the inner rows' signs. terms(next_row, down, out) gives the terms of 2^Bits points.
template <int Bits, class Ring, class Terms>
KS_INLINE Sum<Ring> walk_gray_code(const Ring& ring, int inner, Terms terms) {
  Sum<Ring> total;
  const u32 steps = 1u << (inner - Bits);
  for (u32 step = 0; step < steps; ++step) {
    const int bit = lowest_bit(step + 1);
    typename Ring::Value values[1 << Bits];
    terms(step + 1 < steps ? Bits + bit : 0, !((step + 1) >> (bit + 1) & 1), values);
    Sum<Ring> part;
    KS_UNROLL
    for (int i = 0; i < 1 << Bits; ++i) part.add(ring, values[i], is_odd_set(i));
    total.add(ring, part, step & 1);
  }
  return total;
}

// A square matrix: a term is the product of the column sums.
template <int Bits, class Ring, class Matrix, class Sums>
KS_INLINE Sum<Ring> sum_products(const Ring& ring, const PermanentShape& shape,
                                 const Matrix& matrix, Sums sums) {
  using Value = typename Ring::Value;
  return walk_gray_code<Bits>(
      ring, shape.inner, [&](int row, bool down, Value(&terms)[1 << Bits]) KS_INLINE_LAMBDA {
        multiply_columns<Bits>(ring, matrix, sums, 0, shape.columns, row, down, terms);
      });
}

// Small integers: `group` sums multiply exactly in doubles, and only then are reduced.
template <int Bits, class Word, class Matrix, class Sums>
KS_INLINE Sum<DoubleModular<Word>> sum_grouped_products(const DoubleModular<Word>& ring,
                                                        const PermanentShape& shape, int group,
                                                        const Matrix& matrix, Sums sums) {
  const Real<Word> exact({});
  return walk_gray_code<Bits>(
      ring, shape.inner, [&](int row, bool down, Word(&terms)[1 << Bits]) KS_INLINE_LAMBDA {
        multiply_columns<Bits>(exact, matrix, sums, 0, lesser(group, shape.columns), row, down, terms);
        for (int first = group; first < shape.columns; first += group) {
          Word products[1 << Bits];
          const int end = lesser(first + group, shape.columns);
          multiply_columns<Bits>(exact, matrix, sums, first, end, row, down, products);
          KS_UNROLL
          for (int i = 0; i < 1 << Bits; ++i) terms[i] = ring.mul(terms[i], products[i]);
        }
      });
}

// A wide matrix: a term is the elementary symmetric polynomial of the column sums whose degree is
// the number of rows. `symmetric` has room for those of every lower degree.
template <class Ring, class Matrix, class Sums>
KS_INLINE Sum<Ring> sum_symmetric(const Ring& ring, const PermanentShape& shape,
                                  const Matrix& matrix, Sums sums, Sums symmetric) {
  using Value = typename Ring::Value;
  return walk_gray_code<0>(ring, shape.inner, [&](int row, bool down, Value(&term)[1]) {
    for (int degree = 0; degree <= shape.degree; ++degree) symmetric[degree] = Value{};
    symmetric[0] = ring.one();
    for (int column = 0; column < shape.columns; ++column) {
      Value sum[1];
      multiply_columns<0>(ring, matrix, sums, column, column + 1, row, down, sum);
      const int least = greater(1, shape.degree - (shape.columns - 1 - column));
      for (int degree = lesser(column + 1, shape.degree); degree >= least; --degree) {
        symmetric[degree] = ring.mul_add(symmetric[degree - 1], sum[0], symmetric[degree]);
      }
    }
    term[0] = symmetric[shape.degree];
  });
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
KS_INLINE void add_size_floor(const PermanentShape& shape, const Matrix& matrix, double tame,
                              Sum<Ring>& sum) {
  if constexpr (Ring::is_float) {
    using Word = decltype(largest_part(sum.size));
    Word floor = Word{} + double(1 << shape.inner), wild = {};
    for (int column = 0; column < shape.columns; ++column) {
      Word largest = {};
      for (int row = 0; row < shape.rows; ++row) {
        largest = greater(largest, largest_part(matrix(row, column)));
      }
      floor *= 0.35 * largest;
      wild = greater(wild, largest > 0 ? greater<Word>(largest, 1 / largest) : largest);
    }
    if (shape.degree == shape.columns) real_part(sum.size) += floor;
    real_part(sum.size) += wild > tame ? wild * 1e308 * 1e308 : Word{};
  }
}

}  // namespace KS_TARGET
