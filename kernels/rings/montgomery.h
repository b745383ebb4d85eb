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
  KS_INLINE Value mul(Value a, Value b) const { return narrow(widening_product(a, b)); }
  KS_INLINE Value mul_add(Value a, Value b, Value c) const { return add(mul(a, b), c); }
  KS_INLINE Value add_size(Value size, Value) const { return size; }

  // A folded sum has its high half below m. Two more products keep that below 2m.
  using Wide = decltype(widening_product(Word{}, Word{}));
  KS_INLINE Wide mul_add(Value a, Value b, Wide sum) const { return widening_product(a, b) + sum; }
  KS_INLINE Wide fold(Wide sum) const { return high_half_below(sum, modulus); }
  // The sum and its multiple of m agree in the low half, and both high halves are below m.
  KS_INLINE Value narrow(Wide sum) const {
    const Word difference = high_half(sum - low_product(low_product(sum, inverse), modulus));
    return lesser<Word>(difference, difference + modulus);
  }
};

}  // namespace KS_TARGET
