// SIMD vectors: the only file that names an instruction set. It overloads the primitives of
// rings/scalar.h, and every function has a plain twin for targets without the instruction.
#pragma once

#include <cstring>
#include <utility>

#if defined(__AVX2__) || defined(__PCLMUL__)
#include <immintrin.h>
#elif defined(__SSE2__)
#include <emmintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#include "../rings/scalar.h"

namespace KS_TARGET {

#if defined(KS_WIDE)  // AVX-512's shapes without its instructions, for tests on any processor
constexpr int vector_bytes = 64;
#elif defined(__AVX512F__)
constexpr int vector_bytes = 64;
#define KS_SIMD(name) _mm512_##name
using Register = __m512i;
#elif defined(__AVX2__)
constexpr int vector_bytes = 32;
#define KS_SIMD(name) _mm256_##name
using Register = __m256i;
#elif defined(__SSE2__)
constexpr int vector_bytes = 16;
#define KS_SIMD(name) _mm_##name
using Register = __m128i;
#else
constexpr int vector_bytes = 16;
#endif

#if defined(__AVX512F__) || defined(__aarch64__) || defined(KS_WIDE)
constexpr int vector_registers = 32;
#else
constexpr int vector_registers = 16;
#endif

template <class T>
struct VectorOf {
  typedef T type __attribute__((vector_size(vector_bytes)));
};
template <class T>
using Vector = typename VectorOf<T>::type;

template <class V>
constexpr int lanes_of = sizeof(V) / sizeof(V{}[0]);

// Lane i of the result is lane Pick::lane(i, lanes) of a followed by b.
template <class Pick, class V, int... I>
KS_INLINE V shuffle(V a, V b, std::integer_sequence<int, I...>) {
  return __builtin_shufflevector(a, b, Pick::lane(I, sizeof...(I))...);
}
template <class Pick, class V>
KS_INLINE V shuffle(V a, V b) {
  return shuffle<Pick>(a, b, std::make_integer_sequence<int, lanes_of<V>>{});
}

template <int Bit, bool Upper>
struct SwapBit {  // exchanges a bit of the lane number with the choice between a and b
  static constexpr int lane(int i, int lanes) {
    return (i & Bit ? lanes : 0) + (Upper ? i | Bit : i & ~Bit);
  }
};
template <int Bit>
struct FlipBit {  // gives each lane its partner, whose number differs in that bit
  static constexpr int lane(int i, int) { return i ^ Bit; }
};
template <int Parity>
struct Unzip {
  static constexpr int lane(int i, int) { return 2 * i + Parity; }
};
template <int Part>
struct Zip {
  static constexpr int lane(int i, int lanes) { return (i & 1) * lanes + (Part * lanes + i) / 2; }
};

template <class V, int Bit = 1>
KS_INLINE void transpose(V* rows) {
  if constexpr (Bit < lanes_of<V>) {
    KS_UNROLL
    for (int i = 0; i < lanes_of<V>; ++i) {
      if (i & Bit) continue;
      const V a = rows[i], b = rows[i | Bit];
      rows[i] = shuffle<SwapBit<Bit, false>>(a, b);
      rows[i | Bit] = shuffle<SwapBit<Bit, true>>(a, b);
    }
    transpose<V, 2 * Bit>(rows);
  }
}

// The first `bytes` of a vector, in whole 32-bit words, the rest zero; nothing past them is
// touched.
template <class V>
KS_INLINE V load_bytes(const void* from, int bytes) {
#ifdef __AVX512BW__
  return V(_mm512_maskz_loadu_epi8(_bzhi_u64(~0ull, bytes), from));
#elif defined(__AVX2__)
  const Vector<int> is_wanted = Vector<int>{0, 4, 8, 12, 16, 20, 24, 28} < bytes;
  return V(_mm256_maskload_epi32(static_cast<const int*>(from), Register(is_wanted)));
#else
  V vector{};
  std::memcpy(&vector, from, bytes);
  return vector;
#endif
}

template <class V>
KS_INLINE void store_bytes(void* to, V vector, int bytes) {
#ifdef __AVX512BW__
  _mm512_mask_storeu_epi8(to, _bzhi_u64(~0ull, bytes), Register(vector));
#else
  std::memcpy(to, &vector, bytes);
#endif
}

// Stores past the cache, which then need not read the line first. `to` is aligned.
template <class V>
KS_INLINE void store_uncached(void* to, V vector) {
#ifdef __SSE2__
  KS_SIMD(stream_pd)(static_cast<double*>(to), Vector<double>(vector));
#else
  std::memcpy(to, &vector, sizeof(V));
#endif
}

// Each byte of `indices`, which is below 16, is replaced by that entry of the table.
KS_INLINE Vector<unsigned char> looked_up(const unsigned char (&table)[16],
                                          Vector<unsigned char> indices) {
  using Bytes = Vector<unsigned char>;
#if defined(__AVX512BW__)
  const __m512i entries = _mm512_broadcast_i32x4(_mm_loadu_si128((const __m128i*)table));
  return Bytes(_mm512_shuffle_epi8(entries, Register(indices)));
#elif defined(__AVX2__) && !defined(KS_WIDE)
  const __m256i entries = _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i*)table));
  return Bytes(_mm256_shuffle_epi8(entries, Register(indices)));
#elif defined(__aarch64__) && !defined(KS_WIDE)
  return Bytes(vqtbl1q_u8(vld1q_u8(table), uint8x16_t(indices)));
#else
  Bytes found;
  for (int i = 0; i < vector_bytes; ++i) found[i] = table[indices[i]];
  return found;
#endif
}

KS_INLINE Vector<float> absolute(Vector<float> a) {
  return Vector<float>(Vector<u32>(a) & (~0u >> 1));
}
KS_INLINE Vector<double> absolute(Vector<double> a) {
  return Vector<double>(Vector<u64>(a) & (~0ull >> 1));
}

// a * b + c with one rounding.
KS_INLINE Vector<double> fused(Vector<double> a, Vector<double> b, Vector<double> c) {
#ifdef __FMA__
  return KS_SIMD(fmadd_pd)(a, b, c);
#else
  for (int i = 0; i < lanes_of<Vector<double>>; ++i) c[i] = fused(a[i], b[i], c[i]);
  return c;
#endif
}

KS_INLINE Vector<u64> low_product(Vector<u64> a, Vector<u64> b) {
#ifdef __SSE2__
  return Vector<u64>(KS_SIMD(mul_epu32)(Register(a), Register(b)));
#elif defined(__aarch64__)
  return Vector<u64>(vmull_u32(vmovn_u64(uint64x2_t(a)), vmovn_u64(uint64x2_t(b))));
#else
  return (a & 0xffffffff) * (b & 0xffffffff);
#endif
}

KS_INLINE DoubleWord<Vector<u64>> full_product(Vector<u64> a, Vector<u64> b) {
  const Vector<u64> low = low_product(a, b);
  const Vector<u64> first = low_product(a >> 32, b) + (low >> 32);
  const Vector<u64> second = low_product(a, b >> 32) + (first & 0xffffffff);
  return {(second << 32) | (low & 0xffffffff),
          low_product(a >> 32, b >> 32) + (first >> 32) + (second >> 32)};
}

// The 64-bit products of a vector of 32-bit words fill two vectors.
struct Widened {
  Vector<u64> even, odd;
};
KS_INLINE Widened operator+(Widened a, Widened b) { return {a.even + b.even, a.odd + b.odd}; }
KS_INLINE Widened operator-(Widened a, Widened b) { return {a.even - b.even, a.odd - b.odd}; }
KS_INLINE Widened widening_product(Vector<u32> a, Vector<u32> b) {
  const auto wide_a = Vector<u64>(a), wide_b = Vector<u64>(b);
  return {low_product(wide_a, wide_b), low_product(wide_a >> 32, wide_b >> 32)};
}
KS_INLINE Widened low_product(Widened a, Vector<u32> uniform) {
  return {low_product(a.even, Vector<u64>(uniform)), low_product(a.odd, Vector<u64>(uniform))};
}
KS_INLINE Vector<u32> high_half(Widened a) {
  return shuffle<SwapBit<1, true>>(Vector<u32>(a.even), Vector<u32>(a.odd));
}
KS_INLINE Widened high_half_below(Widened a, Vector<u32> uniform) {
  const auto even = Vector<u32>(a.even), odd = Vector<u32>(a.odd);
  const auto high = Vector<u32>(Vector<u64>(uniform) << 32);
  return {Vector<u64>(lesser(even, even - high)), Vector<u64>(lesser(odd, odd - high))};
}

#if defined(__PCLMUL__) || defined(KS_PMULL)
#define KS_HAS_CARRYLESS
#if defined(KS_PMULL)
using CarrylessRegister = uint64x2_t;
#elif defined(__VPCLMULQDQ__)
using CarrylessRegister = __m512i;
#define KS_CLMUL _mm512_clmulepi64_epi128
#else
using CarrylessRegister = __m128i;
#define KS_CLMUL _mm_clmulepi64_si128
#endif

// The 128-bit products of the even lanes, or of the odd ones.
template <int Odd, class Piece>
KS_INLINE Piece carryless_lanes(Piece a, Piece b) {
#ifdef KS_PMULL
  const poly128_t product =
      Odd ? vmull_high_p64(poly64x2_t(a), poly64x2_t(b)) : vmull_p64(a[0], b[0]);
  return Piece(vreinterpretq_u64_p128(product));
#else
  return Piece(KS_CLMUL(CarrylessRegister(a), CarrylessRegister(b), Odd ? 0x11 : 0x00));
#endif
}

KS_INLINE DoubleWord<Vector<u64>> carryless_product(Vector<u64> a, Vector<u64> b) {
  constexpr int pieces = vector_bytes / sizeof(CarrylessRegister);
  union Pieces {
    Vector<u64> whole;
    CarrylessRegister piece[pieces];
  } left{a}, right{b}, even, odd;
  KS_UNROLL
  for (int i = 0; i < pieces; ++i) {
    even.piece[i] = carryless_lanes<0>(left.piece[i], right.piece[i]);
    odd.piece[i] = carryless_lanes<1>(left.piece[i], right.piece[i]);
  }
  return {shuffle<SwapBit<1, false>>(even.whole, odd.whole),
          shuffle<SwapBit<1, true>>(even.whole, odd.whole)};
}
#endif

}  // namespace KS_TARGET
