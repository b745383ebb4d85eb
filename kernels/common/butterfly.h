// Substituting elements into a multilinear polynomial, several at a time.
//
// Bit 0 of a point sets its element to 1. Bit 1 sets it to -1 if Signs (Pratt) and to 0 if not
// (Ryser). Either way the point's weight is -1 to the number of its set bits, and the transform
// is its own transpose, which the gradient relies on.
#pragma once

namespace KS_TARGET {

template <bool Signs, int Bits, class Ring>
KS_INLINE void butterfly(const Ring& ring, typename Ring::Value (&values)[1 << Bits]) {
  KS_UNROLL
  for (int bit = 0; bit < Bits; ++bit) {
    KS_UNROLL
    for (int i = 0; i < 1 << Bits; ++i) {
      if (i >> bit & 1) continue;
      const auto without = values[i], with = values[i | 1 << bit];
      values[i] = ring.add(without, with);
      values[i | 1 << bit] = Signs ? ring.sub(without, with) : without;
    }
  }
}

// The product of the point's values over `subset`: +1, -1 or 0.
template <bool Signs>
KS_INLINE int character(u64 point, u64 subset) {
  if (Signs) return is_odd_set(point & subset) ? -1 : 1;
  return point & subset ? 0 : 1;
}

constexpr int binomial_stride = 64;  // binomials[n * 64 + k] is C(n, k)

// Where, among the sets of one size in colex order, those begin that have `below` elements under
// `first` and meet the elements from `first` up in `subset`. They are contiguous.
KS_INLINE i64 colex_offset(const i64* binomials, int first, int below, u64 subset) {
  i64 offset = 0;
  for (; subset; subset &= subset - 1) {
    offset += binomials[(first + lowest_bit(subset)) * binomial_stride + ++below];
  }
  return offset;
}

}  // namespace KS_TARGET
