// Integers modulo any m < 2^63, as plain residues in 64-bit words.
//
// A product is divided by the normalised modulus with a stored reciprocal (Moller and Granlund's
// form of Barrett reduction). That takes the same three multiplications as Montgomery's method at
// this width, and serves even moduli too.
#pragma once

namespace KS_TARGET {

template <class Word>
struct Barrett {
  using Value = Word;
  static constexpr bool is_float = false;
  static constexpr Half half = Half::sometimes;
  static constexpr bool cheap_product = false;

  // divisor = m << shift has its top bit set; reciprocal = (2^128 - 1) / divisor - 2^64.
  Word modulus, divisor, reciprocal;
  int shift;

  KS_INLINE explicit Barrett(const RingConstants& c)
      : modulus(spread<Word>(c.modulus)),
        divisor(spread<Word>(c.modulus << c.shift)),
        reciprocal(spread<Word>(c.reciprocal)),
        shift(int(c.shift)) {}

  KS_INLINE Value one() const { return Word{} + 1; }
  // 2m < 2^64: a sum cannot wrap, and a wrapped difference exceeds every residue.
  KS_INLINE Value add(Value a, Value b) const { return lesser<Word>(a + b, a + b - modulus); }
  KS_INLINE Value sub(Value a, Value b) const { return lesser<Word>(a - b, a - b + modulus); }
  KS_INLINE Value mul(Value a, Value b) const {
    const DoubleWord<Word> product = full_product(Word(a << shift), b);
    const DoubleWord<Word> estimate = full_product(product.high, reciprocal);
    const Word fraction = estimate.low + product.low;
    Word quotient = estimate.high + product.high + 1;
    quotient = fraction < product.low ? quotient + 1 : quotient;
    Word remainder = product.low - quotient * divisor;
    remainder = remainder > fraction ? remainder + divisor : remainder;
    return lesser<Word>(remainder, remainder - divisor) >> shift;
  }
  KS_INLINE Value mul_add(Value a, Value b, Value c) const { return add(mul(a, b), c); }
  KS_INLINE Value add_size(Value size, Value) const { return size; }

  using Wide = Value;
  KS_INLINE Wide fold(Wide sum) const { return sum; }
  KS_INLINE Value narrow(Wide sum) const { return sum; }
};

}  // namespace KS_TARGET
