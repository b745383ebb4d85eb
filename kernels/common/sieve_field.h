// Lanes for GF(2^64) modulo x^64 + x^4 + x^3 + x + 1, the field of the randomised searches.
//
// Carry-less multiplication is the bottleneck, so a sum of products is reduced once, and by
// shifts. The lanes stay in registers as wide as that instruction, since moving them in and out of
// wider ones would compete with it for its port.
#pragma once

#include "lanes.h"
// These need the rings, and must not be sorted above them.
#include "../rings/sieve_polynomial.h"

namespace KS_TARGET {

constexpr u64 sieve_field_tail = 0x1b;

#ifdef KS_HAS_CARRYLESS

struct SieveField {
  using Element = u64;
  using Scalar = Binary<u64>;
  typedef u64 Piece __attribute__((vector_size(sizeof(CarrylessRegister))));
  static constexpr int width = 8, piece_width = sizeof(Piece) / 8, pieces = width / piece_width;
  struct Value {
    Piece piece[pieces];
    KS_INLINE Value operator&(const Value& other) const {
      return each([&](int i) { return piece[i] & other.piece[i]; });
    }
  };
  struct Products {  // of the even lanes and of the odd ones, not reduced
    Piece even[pieces], odd[pieces];
  };

  Scalar scalar;
  explicit SieveField(const RingConstants& constants) : scalar(constants) {}

  static KS_INLINE Value splat(u64 element) {
    return each([&](int) { return spread<Piece>(element); });
  }
  static KS_INLINE u64 get(const Value& value, int lane) {
    return value.piece[lane / piece_width][lane % piece_width];
  }
  static KS_INLINE void set(Value& value, int lane, u64 element) {
    value.piece[lane / piece_width][lane % piece_width] = element;
  }
  static Sum<Scalar> lane(const Sum<SieveField>& sum, int lane) {
    return {get(sum.value, lane), 0};
  }

  KS_INLINE Value one() const { return splat(1); }
  KS_INLINE Value add(const Value& a, const Value& b) const {
    return each([&](int i) { return a.piece[i] ^ b.piece[i]; });
  }
  KS_INLINE Value sub(const Value& a, const Value& b) const { return add(a, b); }
  KS_INLINE Value add_size(const Value& size, const Value&) const { return size; }
  KS_INLINE Value mul_add(const Value& a, const Value& b, const Value& c) const {
    return add(mul(a, b), c);
  }
  KS_INLINE Value mul(const Value& a, const Value& b) const {
    Products products = {};
    KS_UNROLL
    for (int i = 0; i < pieces; ++i) accumulate(products, i, a.piece[i], b.piece[i]);
    return reduce(products);
  }

  static KS_INLINE void accumulate(Products& products, int i, Piece a, Piece b) {
    products.even[i] ^= carryless_lanes<0>(a, b);
    products.odd[i] ^= carryless_lanes<1>(a, b);
  }

  static KS_INLINE Value reduce(const Products& products) {
    return each([&](int i) {
      const Piece low = shuffle<SwapBit<1, false>>(products.even[i], products.odd[i]);
      return reduce_by_shifts(low, shuffle<SwapBit<1, true>>(products.even[i], products.odd[i]));
    });
  }

 private:
  template <class Make>
  static KS_INLINE Value each(Make make) {
    Value value;
    KS_UNROLL
    for (int i = 0; i < pieces; ++i) value.piece[i] = make(i);
    return value;
  }
};

// Additions alone take the widest vectors.
KS_INLINE SieveField::Value plain_sum(const SieveField&, SieveField::Value* values,
                                      const int* sources, int count) {
  constexpr int parts = sizeof(SieveField::Value) / sizeof(Vector<u64>);
  const auto* wide = reinterpret_cast<const Vector<u64>*>(values);
  Vector<u64> sums[parts] = {};
  _Pragma("GCC unroll 4") for (int edge = 0; edge < count; ++edge) {
    KS_UNROLL
    for (int i = 0; i < parts; ++i) sums[i] ^= wide[i64(sources[edge]) * parts + i];
  }
  SieveField::Value sum;
  std::memcpy(&sum, sums, sizeof sum);
  return sum;
}

KS_INLINE void move_forms(const SieveField&, const u64* coefficients, int count, bool,
                          SieveField::Value* forms) {
  constexpr int parts = sizeof(SieveField::Value) / sizeof(Vector<u64>);
  auto* wide = reinterpret_cast<Vector<u64>*>(forms);
  for (i64 i = 0; i < i64(count) * parts; ++i) wide[i] ^= coefficients[i / parts];
}

KS_INLINE SieveField::Value weighted_sum(const SieveField& ring, SieveField::Value start,
                                         SieveField::Value* values, const int* sources,
                                         const u64* weights, int count) {
  SieveField::Products products = {};
  for (int edge = 0; edge < count; ++edge) {
    const auto weight = spread<SieveField::Piece>(weights[edge]);
    const SieveField::Value& value = values[sources[edge]];
    KS_UNROLL
    for (int i = 0; i < SieveField::pieces; ++i)
      ring.accumulate(products, i, value.piece[i], weight);
  }
  return ring.add(start, ring.reduce(products));
}

#else
using SieveField = Lanes<Binary, u64>;
#endif

inline bool is_sieve_field(const Call& call) {
  const auto& constants = *call.array<const RingConstants, u64>("constants");
  return call.is_ring("binary") && constants.shift == 0 && constants.modulus == sieve_field_tail;
}

}  // namespace KS_TARGET
