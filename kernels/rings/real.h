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
};

}  // namespace KS_TARGET
