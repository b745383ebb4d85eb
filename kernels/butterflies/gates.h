// Factors of order 2, or gates, on vectors in registers.
#pragma once

#include "../common/constants.h"
#include "../common/lanes.h"

namespace KS_TARGET {

// A linear map of bytes over GF(2), by its images of the low and of the high four bits. A product
// by a constant of GF(2^k), for k up to 8, is one.
struct ByteMap {
  unsigned char low[16], high[16];
};

// Bytes in characteristic 2, with the members of Lanes that gates use.
struct ByteLanes {
  using Element = unsigned char;
  using Value = Vector<unsigned char>;
  static constexpr bool is_float = false, split = false;
  static constexpr int width = vector_bytes, lane_bits = __builtin_ctz(width);
  static constexpr int registers = vector_registers;

  static KS_INLINE Value load(const Element* from) {
    Value value;
    std::memcpy(&value, from, sizeof value);
    return value;
  }
  static KS_INLINE void store(Element* to, Value value) { std::memcpy(to, &value, sizeof value); }
  static KS_INLINE Value add(Value a, Value b) { return a ^ b; }
  static KS_INLINE Value sub(Value a, Value b) { return a ^ b; }
  static KS_INLINE const ByteMap& splat(const ByteMap& map) { return map; }
  static KS_INLINE Value mul(const ByteMap& map, Value a) {
    const Value high = Value(Vector<u32>(a) >> 4) & 15;
    return looked_up(map.low, a & 15) ^ looked_up(map.high, high);
  }
  static KS_INLINE Value mul_add(const ByteMap& map, Value a, Value b) { return mul(map, a) ^ b; }
};

template <class Ring>
using Coefficient =
    std::conditional_t<std::is_same_v<Ring, ByteLanes>, ByteMap, typename Ring::Element>;

// The matrix [[a, b], [c, d]], and what its entries of 0, 1 and -1 make of it.
template <class Ring>
struct Gate {
  enum Kind {
    identity,
    hadamard,
    adds_low,
    subtracts_low,
    adds_high,
    subtracts_high,
    signs,
    general
  };
  enum Entry : char { zero, one, minus_one, other };

  Kind kind = identity;
  Entry kinds[4] = {one, zero, zero, one};
  const Coefficient<Ring>* entries = nullptr;

  Gate() = default;
  // `units` holds 0, 1 and -1.
  Gate(const Coefficient<Ring>* entries, const Coefficient<Ring>* units) : entries(entries) {
    bool has_other = false;
    for (int i = 0; i < 4; ++i) {
      int unit = 0;
      while (unit < 3 && std::memcmp(entries + i, units + unit, sizeof *units)) ++unit;
      kinds[i] = Entry(unit), has_other |= unit == other;
    }
    constexpr Entry known[][4] = {{one, zero, zero, one}, {one, one, one, minus_one},
                                  {one, zero, one, one},  {one, zero, minus_one, one},
                                  {one, one, zero, one},  {one, minus_one, zero, one}};
    int match = 0;
    while (match < signs && std::memcmp(kinds, known[match], sizeof kinds)) ++match;
    // Floats multiply as quickly as they could branch.
    kind = match == signs && (has_other || Ring::is_float) ? general : Kind(match);
  }

  // Applies the gate to each pair of values whose numbers differ in the bit.
  template <int Bit, int Count, class Value>
  KS_INLINE void apply(const Ring& ring, Value (&values)[Count]) const {
    auto each_pair = [&](auto update) KS_INLINE_LAMBDA {
      KS_UNROLL
      for (int i = 0; i < Count; ++i) {
        if (!(i & Bit))
          update(values[i], values[i | Bit], Value(values[i]), Value(values[i | Bit]));
      }
    };
    auto with_sign = [&](Entry sign, Value value, Value sum) KS_INLINE_LAMBDA {
      return sign == zero ? sum : sign == one ? ring.add(sum, value) : ring.sub(sum, value);
    };
#define KS_PAIR(...) \
  each_pair([&](Value& low, Value& high, Value a, Value b) KS_INLINE_LAMBDA { __VA_ARGS__; })
    if (kind == identity) return;
    if (kind == general) {
      KS_PAIR(low = ring.mul_add(ring.splat(entries[0]), a, ring.mul(ring.splat(entries[1]), b)),
              high = ring.mul_add(ring.splat(entries[2]), a, ring.mul(ring.splat(entries[3]), b)));
    } else if (kind == adds_low) KS_PAIR(high = ring.add(b, a));
    else if (kind == subtracts_low) KS_PAIR(high = ring.sub(b, a));
    else if (kind == adds_high) KS_PAIR(low = ring.add(a, b));
    else if (kind == subtracts_high) KS_PAIR(low = ring.sub(a, b));
    else if (Ring::is_float || kind == hadamard)
      KS_PAIR(low = ring.add(a, b), high = ring.sub(a, b));
    else {
      KS_PAIR(low = with_sign(kinds[0], a, with_sign(kinds[1], b, Value{})),
              high = with_sign(kinds[2], a, with_sign(kinds[3], b, Value{})));
    }
#undef KS_PAIR
  }
};

// Exchanges a bit of the lanes' numbers with the choice between a and b.
template <int Bit, class Word>
KS_INLINE void swap_lane_bit(Word& a, Word& b) {
  const Word first = a;
  a = shuffle<SwapBit<Bit, false>>(first, b), b = shuffle<SwapBit<Bit, true>>(first, b);
}
template <int Bit, class Word>
KS_INLINE void swap_lane_bit(Parts<Word>& a, Parts<Word>& b) {
  swap_lane_bit<Bit>(a.re, b.re), swap_lane_bit<Bit>(a.im, b.im);
}

}  // namespace KS_TARGET
