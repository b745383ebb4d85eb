// sum_products_but_one for complex numbers on a processor, where it waits for each product in turn.
// Two columns at a time halve those chains, and take seven products for eight.
#pragma once

#include "point.h"

namespace KS_TARGET {

// A pair of sums (a, b) enters a term by ab and a + b. Where one row adds (u, v) to them, ab
// changes by av + bu + uv. That derivative is linear in the other rows, so it moves as a column sum
// does, and half of the points take ab by an addition. `derivatives` has a column for each pair,
// and `rises` their sums.
template <int Bits, class Ring, class Matrix, class Value>
KS_INLINE Sum<Ring> sum_paired_products(const Ring& ring, const PermanentShape& shape,
                                        const Matrix& matrix, Value* __restrict sums,
                                        const Matrix& derivatives, Value* __restrict rises) {
  constexpr int top = Bits - 1, half = 1 << top;
  const int pairs = shape.columns / 2;
  for (int pair = 0; pair < pairs; ++pair) {
    const int left = 2 * pair, right = left + 1;
    const Value u = matrix.step(top, left, true), v = matrix.step(top, right, true);
    auto derivative = [&](Value a, Value b) { return ring.mul_add(a, v, ring.mul(b, u)); };
    rises[pair] = derivative(ring.add(sums[left], u), sums[right]);
    for (int row = 0; row < shape.inner; ++row) {
      const Value a = matrix(row, left), b = matrix(row, right);
      derivatives(row, pair) =
          row == top ? ring.add(a, b) : derivative(a, b);  // that row's own is of a + b
    }
  }
  derivatives.negate(ring, shape.inner);

  auto terms_at = [&](int row, bool down, Value(&terms)[1 << Bits]) KS_INLINE_LAMBDA {
    Value products[1 << Bits];
    auto visit_pair = [&](int pair, auto take) KS_INLINE_LAMBDA {
      Value a[half], b[half], rise[half];
      visit_column<top>(ring, matrix, sums, 2 * pair, row, down, a);
      visit_column<top>(ring, matrix, sums, 2 * pair + 1, row, down, b);
      visit_column<top>(ring, derivatives, rises, pair, row, down, rise);
      KS_UNROLL
      for (int i = 0; i < half; ++i) {
        const Value product = ring.mul(a[i], b[i]), sum = ring.add(a[i], b[i]);
        take(i, product, sum);
        take(i + half, ring.add(product, rise[i]),
             ring.add(sum, derivatives.step(top, pair, true)));
      }
    };
    const bool has_single = shape.columns & 1;
    if (has_single) {
      visit_column<Bits>(ring, matrix, sums, 2 * pairs, row, down, products);
      KS_UNROLL
      for (int i = 0; i < 1 << Bits; ++i) terms[i] = ring.one();
    } else {
      visit_pair(0, [&](int i, Value product, Value sum)
                        KS_INLINE_LAMBDA { products[i] = product, terms[i] = sum; });
    }
    for (int pair = !has_single; pair < pairs; ++pair) {
      visit_pair(pair, [&](int i, Value product, Value sum) KS_INLINE_LAMBDA {
        terms[i] = ring.mul_add(terms[i], product, ring.mul(products[i], sum));
        products[i] = ring.mul(products[i], product);
      });
    }
  };
  return sum_terms<Bits>(ring, shape.inner, terms_at);
}

}  // namespace KS_TARGET
