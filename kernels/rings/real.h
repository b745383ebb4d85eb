// Floating-point reals. This is also the model of a ring: the others offer the same members.
#pragma once

namespace KS_TARGET {

template <class Word>
struct Real {
  using Value = Word;
  static constexpr bool is_float = true;
  static constexpr Half half = Half::always;
  // Whether a multiply-add costs no more than an addition, so that +-1 needs no special case.
  static constexpr bool cheap_product = true;

  KS_INLINE explicit Real(const RingConstants&) {}
  KS_INLINE Value one() const { return Word{} + 1; }
  KS_INLINE Value add(Value a, Value b) const { return a + b; }
  KS_INLINE Value sub(Value a, Value b) const { return a - b; }
  KS_INLINE Value mul(Value a, Value b) const { return a * b; }
  KS_INLINE Value mul_add(Value a, Value b, Value c) const { return a * b + c; }
  // Sums absolute values, from which Python estimates the rounding error. Exact rings skip it.
  KS_INLINE Value add_size(Value size, Value term) const { return size + absolute(term); }

  // A sum of products, which mul_add extends. A ring may leave it unreduced; it must then be folded
  // after every second product, and before it is narrowed.
  using Wide = Value;
  KS_INLINE Wide fold(Wide sum) const { return sum; }
  KS_INLINE Value narrow(Wide sum) const { return sum; }
};

}  // namespace KS_TARGET
