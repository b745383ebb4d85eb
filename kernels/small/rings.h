// The rings of a small call, as kronscale_gpu/rings/ prepares them for a planned one, and exact
// integers from their residues.
#pragma once

#define KS_TARGET baseline
#include "arguments.h"
#include "../rings/scalar.h"
// This needs the primitives, and must not be sorted above them.
#include "../rings/montgomery.h"

namespace small {

using namespace baseline;
using Wide = __int128;

// A ring has the kernels' name and constants, and brings entries and its few fractions into it.
template <class Float>
struct InFloats {
  using Element = Float;
  static constexpr bool is_complex = std::is_same_v<Float, Number>, has_half = true;
  static constexpr const char* name = is_complex ? "complex128" : "float64";
  static constexpr double cost = is_complex ? 3 : 1;
  RingConstants constants = {};

  static Element encode(Number number) {
    if constexpr (is_complex) return number;
    else return number.re;
  }
  static Element encode(long long integer) { return encode(Number{double(integer), 0}); }
  // Returns sign / 2^bits.
  static Element halved(int sign, int bits) { return encode(Number{std::ldexp(sign, -bits), 0}); }
  static Number decode(Element element) {
    if constexpr (is_complex) return element;
    else return {element, 0};
  }
};

inline u64 residue_of(long long integer, long long modulus) {
  if (integer >= modulus || integer < -modulus) integer %= modulus;
  return integer < 0 ? integer + modulus : integer;
}

inline u64 halved_residue(u64 residue, u64 modulus, int bits) {
  while (bits--) residue = (residue + (residue & 1 ? modulus : 0)) / 2;
  return residue;
}

// An odd modulus below 2^31.
class InMontgomery {
 public:
  using Element = u32;
  static constexpr bool has_half = true;
  static constexpr const char* name = "montgomery";
  static constexpr double cost = 1.6;
  RingConstants constants;

  explicit InMontgomery(u32 modulus)
      : constants{modulus, inverse_of(modulus), (1ull << 32) % modulus, 0},
        arithmetic_(constants),
        radix_squared_(constants.one * constants.one % modulus) {}

  Element encode(long long integer) const {
    return arithmetic_.mul(residue_of(integer, constants.modulus), radix_squared_);
  }
  Element halved(int sign, int bits) const {
    return halved_residue(encode(sign), constants.modulus, bits);
  }
  u64 decode(Element element) const { return arithmetic_.narrow(element); }

 private:
  static u32 inverse_of(u32 odd) {  // modulo 2^32, by Newton's iteration
    u32 inverse = odd;
    for (int round = 0; round < 4; ++round) inverse *= 2 - odd * inverse;
    return inverse;
  }

  Montgomery<u32> arithmetic_;
  u32 radix_squared_;
};

// Any modulus below 2^63.
struct InBarrett {
  using Element = u64;
  static constexpr const char* name = "barrett";
  static constexpr double cost = 12;
  bool has_half;
  RingConstants constants;

  explicit InBarrett(u64 modulus) : has_half(modulus & 1) {
    const u64 shift = __builtin_clzll(modulus);
    constants = {modulus, u64(~static_cast<unsigned __int128>(0) / (modulus << shift)), 1, shift};
  }

  Element encode(long long integer) const { return residue_of(integer, constants.modulus); }
  Element halved(int sign, int bits) const {
    return halved_residue(encode(sign), constants.modulus, bits);
  }
  static u64 decode(Element element) { return element; }
};

// The integers, or their residues if the modulus is positive.
class Integers {
 public:
  explicit Integers(long long modulus) : modulus_(std::max(modulus, 0ll)) {}

  // Gives each entry the least size that it has modulo the modulus, which may save primes.
  void shrink(Numbers& numbers) const {
    if (!modulus_) return;
    for (long long& entry : numbers.integers) {
      if ((entry = residue_of(entry, modulus_)) > modulus_ / 2) entry -= modulus_;
    }
  }

  // Returns `weight` times a value of size up to `bound`, of which sum(ring) is the residue. It is
  // None if the rings' costs would add up to more than `most_cost`.
  template <class Sum>
  nb::object evaluate(double bound, long long weight, double most_cost, Sum sum) const {
    // A prime has over 30.99 bits, and the sign takes one.
    const int count = bound < 1e300 ? (std::ilogb(bound + 1) + 2) / 30.99 + 1 : 2 * most_primes;
    const double cost = count * InMontgomery::cost;
    if (modulus_ % 2 && modulus_ < 1ll << 31) {
      return InMontgomery::cost > most_cost ? nb::none()
                                            : weighted(sum(InMontgomery(modulus_)), weight);
    }
    if (modulus_ && cost > InBarrett::cost) {
      return InBarrett::cost > most_cost ? nb::none() : weighted(sum(InBarrett(modulus_)), weight);
    }
    if (count > most_primes || cost > most_cost) return nb::none();
    long long digits[most_primes];
    for (int i = 0; i < count; ++i) digits[i] = next_digit(sum(primes()[i].ring), digits, i);
    if (modulus_) {
      Wide value = 0;
      for (int i = count; i--;) value = (value * prime(i) + digits[i]) % modulus_;
      return weighted(residue_of(value, modulus_), weight);
    }
    nb::object value = nb::int_(digits[count - 1]);
    for (int i = count - 1; i--;) value = value * nb::int_(prime(i)) + nb::int_(digits[i]);
    return weight == 1 ? value : value * nb::int_(weight);
  }

  nb::object from_wide(Wide value) const {
    if (modulus_) return nb::int_(residue_of(value % modulus_, modulus_));
    if (value == static_cast<long long>(value)) return nb::int_(static_cast<long long>(value));
    return (nb::int_(static_cast<long long>(value >> 64)) << nb::int_(64)) + nb::int_(u64(value));
  }

 private:
  static constexpr int most_primes = 33;  // enough for any bound that is a double

  struct Prime {
    InMontgomery ring;
    u64 inverse;  // of the product of the primes before it
  };

  static const std::vector<Prime>& primes() {
    static const std::vector<Prime> found = [] {
      std::vector<Prime> primes;
      for (u64 odd = (1u << 31) - 1; primes.size() < most_primes; odd -= 2) {
        // No composite number this close to 2^31 passes Fermat's test to both bases.
        if (power(2, odd - 1, odd) != 1 || power(3, odd - 1, odd) != 1) continue;
        u64 product = 1;
        for (const Prime& earlier : primes)
          product = product * earlier.ring.constants.modulus % odd;
        primes.push_back({InMontgomery(odd), power(product, odd - 2, odd)});
      }
      return primes;
    }();
    return found;
  }
  static long long prime(int number) { return primes()[number].ring.constants.modulus; }

  static u64 power(u64 base, u64 exponent, u64 modulus) {
    u64 result = 1;
    for (; exponent; exponent /= 2, base = base * base % modulus) {
      if (exponent & 1) result = result * base % modulus;
    }
    return result;
  }

  // Garner's mixed-radix digits. They have both signs, and so give the value of least size.
  static long long next_digit(long long residue, const long long* digits, int count) {
    const long long modulus = prime(count);
    long long known = 0;
    for (int i = count; i--;) known = (known * prime(i) + digits[i]) % modulus;
    const long long digit =
        residue_of(residue - known, modulus) * primes()[count].inverse % modulus;
    return digit > modulus / 2 ? digit - modulus : digit;
  }

  nb::object weighted(u64 residue, long long weight) const {
    return from_wide(Wide(residue) * weight);
  }

  long long modulus_;
};

}  // namespace small
