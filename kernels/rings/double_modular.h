// Integers modulo a prime p between 2^49 and 2^50, held in doubles as residues of size up to p.
//
// This serves the exact permanent, whose small sums and their products are exact in doubles.
// A product's rounding error is recovered by a fused multiply-add.
#pragma once

namespace KS_TARGET {

template <class Word>
struct DoubleModular {
  using Value = Word;
  Word modulus, inverse;

  KS_INLINE DoubleModular(double prime, double reciprocal)
      : modulus(spread<Word>(prime)), inverse(spread<Word>(reciprocal)) {}

  KS_INLINE Value add(Value a, Value b) const { return reduced(a + b); }
  // The quotient is below 2^50, so it is off by at most 1/2 + 2^50 * 2^-52 * 3/2 < 1.
  KS_INLINE Value mul(Value a, Value b) const {
    const Word rounded = a * b;
    return reduced(rounded) + fused(a, b, -rounded);
  }
  KS_INLINE Value reduced(Word a) const {
    constexpr double rounder = 0x1.8p52;  // adding it leaves no fraction bits
    const Word quotient = (a * inverse + rounder) - rounder;
    return fused(-quotient, modulus, a);
  }
};

KS_INLINE u64 least_residue(double value, u64 modulus) {
  const i64 residue = i64(value) % i64(modulus);
  return residue < 0 ? residue + modulus : residue;
}

}  // namespace KS_TARGET
