// x^64 + x^4 + x^3 + x + 1, which defines the field of the randomised searches.
#pragma once

namespace KS_TARGET {

// x^64 = x^4 + x^3 + x + 1 = (x^3 + 1)(x + 1). The bits that this pushes past x^64 are folded in
// beforehand.
template <class Word>
KS_INLINE Word reduce_by_shifts(Word low, Word high) {
  high ^= (high >> 60) ^ (high >> 61);  // bit 63 of a product's high half is zero
  high ^= high + high;
  return low ^ high ^ (high << 3);
}

}  // namespace KS_TARGET
