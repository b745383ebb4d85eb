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

// The coefficients [first, first + Tile). Each is reduced once, and folded after every second
// product, which keeps it below 2m * 2^32 < 2^64 for a modulus m < 2^31.
template <int Tile, class Ring, int Count>
KS_INLINE void add_tile(const Ring& ring, const Products<typename Ring::Value, Count>& own,
                        int first, int length) {
  using Value = typename Ring::Value;
  static_assert(Count <= 2);
  typename Ring::Wide sums[Tile] = {};
  auto add_terms = [&](int least, i64 k, bool folds) KS_INLINE_LAMBDA {
    KS_UNROLL
    for (int p = 0; p < Count; ++p) {
      const Value a = own.a[p][k];
      KS_UNROLL
      for (int i = least; i < Tile; ++i) {
        sums[i] = ring.mul_add(a, own.b[p][first - k + i], sums[i]);
        if (p == Count - 1 && folds) sums[i] = ring.fold(sums[i]);
      }
    }
  };
  i64 k = 0;
  if constexpr (Count == 1 && !Ring::is_float) {
    for (; k < first; k += 2) add_terms(0, k, false), add_terms(0, k + 1, true);
  }
  for (; k <= first; ++k) add_terms(0, k, true);
  KS_UNROLL
  for (int least = 1; least < Tile; ++least) add_terms(least, i64(first) + least, true);

  const Value* const kept = own.kept + first;
  Value *const plus = own.plus + first, *const minus = own.minus;
  const bool lacks_last = own.lacks_top && first + Tile == length;
  const bool signs = Ring::half == Half::always || (Ring::half == Half::sometimes && own.signs);
  KS_UNROLL
  for (int i = 0; i < Tile; ++i) {
    const Value old = i == Tile - 1 && lacks_last ? Value{} : kept[i];
    Value change = ring.narrow(sums[i]);
    if (!Ring::is_float && own.surplus) change = ring.sub(change, own.surplus[first + i]);
    plus[i] = ring.add(old, change);
    if (minus) minus[first + i] = signs ? ring.sub(old, change) : old;
  }
}

// Modulo t^length. The lowest tile is the short one, so that no product is wasted.
template <class Ring, int Count>
KS_OUTLINE void add_products(const Ring& shared, int length,
                             const Products<typename Ring::Value, Count>& products) {
  constexpr int tile = Ring::cheap_product ? 8 : Ring::half == Half::always ? 4 : 2;
  const Ring ring = shared;
  const auto own = products;
  int first = (length - 1) % tile + 1;
  with_constant<1, tile>(
      first, [&](auto size) KS_INLINE_LAMBDA { add_tile<size()>(ring, own, 0, length); });
  for (; first < length; first += tile) add_tile<tile>(ring, own, first, length);
}

}  // namespace KS_TARGET
