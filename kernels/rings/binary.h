// GF(2^k) for k <= 64 under any polynomial, as bit patterns in 64-bit words.
#pragma once

namespace KS_TARGET {

// The carry-less product of the low halves, from integer products. With operand bits four apart a
// column sums at most 8 ones, so no carry reaches the next bit that is kept.
template <class Word>
KS_INLINE Word carryless_low_product(Word a, Word b) {
  constexpr u64 comb = 0x1111111111111111;
  Word result{};
  KS_UNROLL
  for (int phase = 0; phase < 4; ++phase) {
    Word sum{};
    KS_UNROLL
    for (int i = 0; i < 4; ++i) {
      sum ^= low_product(Word(a & (comb << i)), Word(b & (comb << ((phase - i) & 3))));
    }
    result |= sum & (comb << phase);
  }
  return result;
}

// Karatsuba on the halves. common/vectors.h overloads this where there is an instruction for it.
template <class Word>
KS_OUTLINE DoubleWord<Word> carryless_product(Word a, Word b) {
  const Word low = carryless_low_product<Word>(a, b);
  const Word high = carryless_low_product<Word>(a >> 32, b >> 32);
  const Word middle = carryless_low_product<Word>(a ^ (a >> 32), b ^ (b >> 32)) ^ low ^ high;
  return {low ^ (middle << 32), high ^ (middle >> 32)};
}

template <class Word>
struct Binary {
  using Value = Word;
  static constexpr bool is_float = false;
  static constexpr Half half = Half::never;
  static constexpr bool cheap_product = false;

  // Times x^shift, the field's polynomial is x^64 + tail; x^128 over that is x^64 + reciprocal.
  Word tail, reciprocal;
  int shift;

  KS_INLINE explicit Binary(const RingConstants& c)
      : tail(spread<Word>(c.modulus)),
        reciprocal(spread<Word>(c.reciprocal)),
        shift(int(c.shift)) {}

  KS_INLINE Value one() const { return Word{} + 1; }
  KS_INLINE Value add(Value a, Value b) const { return a ^ b; }
  KS_INLINE Value sub(Value a, Value b) const { return a ^ b; }
  KS_INLINE Value mul(Value a, Value b) const { return narrow(mul_add(a, b, Wide{})); }
  KS_INLINE Value mul_add(Value a, Value b, Value c) const { return mul(a, b) ^ c; }
  KS_INLINE Value add_size(Value size, Value) const { return size; }

  using Wide = DoubleWord<Word>;
  KS_INLINE Wide mul_add(Value a, Value b, Wide sum) const {
    const Wide product = carryless_product(Word(a << shift), b);
    return {product.low ^ sum.low, product.high ^ sum.high};
  }
  KS_INLINE Wide fold(Wide sum) const { return sum; }
  // Barrett reduction, which is exact for polynomials.
  KS_INLINE Value narrow(Wide sum) const {
    const Word quotient = sum.high ^ carryless_product(sum.high, reciprocal).high;
    return (sum.low ^ carryless_product(quotient, tail).low) >> shift;
  }
};

}  // namespace KS_TARGET
