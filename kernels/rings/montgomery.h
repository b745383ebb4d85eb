// Integers modulo an odd m < 2^31, stored as a * 2^32 mod m in 32-bit words.
#pragma once

namespace KS_TARGET {

template <class Word>
struct Montgomery {
  using Value = Word;
  static constexpr bool is_float = false;
  static constexpr Half half = Half::always;
  static constexpr bool cheap_product = false;

  Word modulus, inverse, unit;  // inverse = 1 / m mod 2^32

  KS_INLINE explicit Montgomery(const RingConstants& c)
      : modulus(spread<Word>(u32(c.modulus))),
        inverse(spread<Word>(u32(c.reciprocal))),
        unit(spread<Word>(u32(c.one))) {}

  KS_INLINE Value one() const { return unit; }
  // 2m < 2^32: a sum cannot wrap, and a wrapped difference exceeds every residue.
  KS_INLINE Value add(Value a, Value b) const { return lesser<Word>(a + b, a + b - modulus); }
  KS_INLINE Value sub(Value a, Value b) const { return lesser<Word>(a - b, a - b + modulus); }
  // The product and its multiple of m agree in the low half, and both high halves are below m.
  KS_INLINE Value mul(Value a, Value b) const {
    const auto product = widening_product(a, b);
    const auto multiple = low_product(low_product(product, inverse), modulus);
    const Word difference = high_half(product - multiple);
    return lesser<Word>(difference, difference + modulus);
  }
  KS_INLINE Value mul_add(Value a, Value b, Value c) const { return add(mul(a, b), c); }
  KS_INLINE Value add_size(Value size, Value) const { return size; }
};

}  // namespace KS_TARGET
