// Products of truncated polynomials whose coefficients are whole vectors, in register tiles.
#pragma once

#include "../common/lanes.h"

namespace KS_TARGET {

// The change is the sum of a[i] * b[i], less `surplus` if that is given. `plus` takes kept +
// change. `minus`, if given, takes kept - change, or kept alone without signs. `kept` may be
// `plus`, and may lack the top coefficient.
template <class Value, int Count>
struct Products {
  const Value *a[Count], *b[Count], *kept;
  Value *plus, *minus = nullptr;
  const Value* surplus = nullptr;  // in exact rings only
  bool lacks_top = false, signs = true;
};

// The job's choice, as a constant where the ring leaves none.
template <class Ring>
KS_INLINE bool has_signs(bool chosen) {
  return Ring::half == Half::always || (Ring::half == Half::sometimes && chosen);
}

// The coefficients [first, first + Tile). Each is reduced once, and folded after every second
// product, which keeps it below 2m * 2^32 < 2^64 for a modulus m < 2^31.
template <int Tile, class Ring, int Count>
KS_INLINE void add_tile(const Ring& ring, const Products<typename Ring::Value, Count>& operands,
                        int first, int length) {
  using Value = typename Ring::Value;
  static_assert(Count <= 2);
  typename Ring::Wide sums[Tile] = {};
  auto add_term = [&](int i, int p, i64 k) KS_INLINE_LAMBDA {
    sums[i] = ring.mul_add(operands.a[p][k], operands.b[p][first - k + i], sums[i]);
  };
  auto add_terms = [&](int least, i64 k) KS_INLINE_LAMBDA {
    KS_UNROLL
    for (int p = 0; p < Count; ++p) {
      KS_UNROLL
      for (int i = least; i < Tile; ++i) add_term(i, p, k);
    }
  };
  constexpr int steps = 2 / Count;  // from fold to fold
  if constexpr (Ring::is_float) {
    for (i64 k = 0; k <= first; ++k) add_terms(0, k);
  } else {
    i64 k = 0;
    add_terms(0, k++);  // two products alone need no fold
    if (first % steps) add_terms(0, k++);
    // A sum takes both of its products at once, so that neither waits in a register.
    for (; k <= first; k += steps) {
      KS_UNROLL
      for (int i = 0; i < Tile; ++i) {
        add_term(i, 0, k), add_term(i, Count - 1, k + steps - 1);
        sums[i] = ring.fold(sums[i]);
      }
    }
  }
  KS_UNROLL
  for (int least = 1; least < Tile; ++least) {
    add_terms(least, i64(first) + least);
    KS_UNROLL
    for (int i = least; i < Tile; ++i) {
      if (least % steps == 0 || i == least) sums[i] = ring.fold(sums[i]);
    }
  }

  const Value* const kept = operands.kept + first;
  Value *const plus = operands.plus + first, *const minus = operands.minus;
  const bool lacks_last = operands.lacks_top && first + Tile == length;
  const bool signs = has_signs<Ring>(operands.signs);
  KS_UNROLL
  for (int i = 0; i < Tile; ++i) {
    const Value old = i == Tile - 1 && lacks_last ? Value{} : kept[i];
    Value change = ring.narrow(sums[i]);
    if (!Ring::is_float && operands.surplus) change = ring.sub(change, operands.surplus[first + i]);
    plus[i] = ring.add(old, change);
    if (minus) minus[first + i] = signs ? ring.sub(old, change) : old;
  }
}

// Works modulo t^length. The lowest tile is the short one, so that no product is wasted.
template <class Ring, int Count>
KS_OUTLINE void add_products(const Ring& shared, int length,
                             const Products<typename Ring::Value, Count>& products) {
  constexpr int tile = Ring::cheap_product ? 8 : Ring::half == Half::always ? 4 : 2;
  const Ring ring = shared;
  const auto operands = products;
  int first = (length - 1) % tile + 1;
  with_constant<1, tile>(
      first, [&](auto size) KS_INLINE_LAMBDA { add_tile<size()>(ring, operands, 0, length); });
  for (; first < length; first += tile) add_tile<tile>(ring, operands, first, length);
}

}  // namespace KS_TARGET
