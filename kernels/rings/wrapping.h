// Integers modulo 2^64, which is the machine's own arithmetic.
#pragma once

namespace KS_TARGET {

template <class Word>
struct Wrapping {
  using Value = Word;
  static constexpr bool is_float = false;
  static constexpr Half half = Half::never;
  static constexpr bool cheap_product = false;

  KS_INLINE explicit Wrapping(const RingConstants&) {}
  KS_INLINE Value one() const { return Word{} + 1; }
  KS_INLINE Value add(Value a, Value b) const { return a + b; }
  KS_INLINE Value sub(Value a, Value b) const { return a - b; }
  KS_INLINE Value mul(Value a, Value b) const { return a * b; }
  KS_INLINE Value mul_add(Value a, Value b, Value c) const { return a * b + c; }
  KS_INLINE Value add_size(Value size, Value) const { return size; }

  using Wide = Value;
  KS_INLINE Wide fold(Wide sum) const { return sum; }
  KS_INLINE Value narrow(Wide sum) const { return sum; }
};

}  // namespace KS_TARGET
