// Types and scalar primitives under every ring.
//
// The rings and each kernel's point.h are compiled by C++ and by NVRTC, which has no standard
// library, so they include nothing. A ring is a template over its Word: a scalar here, or a SIMD
// vector once common/vectors.h has overloaded these primitives.
#pragma once

// One namespace per instruction set, or the linker would keep one copy of each inline function.
#ifndef KS_TARGET
#define KS_TARGET device
#endif

#ifdef __CUDACC__
#define KS_INLINE __device__ __forceinline__
#define KS_OUTLINE KS_INLINE
#define KS_INLINE_LAMBDA
#define KS_UNROLL _Pragma("unroll")
#define KS_ROLLED _Pragma("unroll 1")
#elif defined(KS_SPARE)  // kernels that this machine will not use: quick to build, not to run
#define KS_INLINE inline
#define KS_OUTLINE
#define KS_INLINE_LAMBDA
#define KS_UNROLL
#define KS_ROLLED
#else
#define KS_INLINE inline __attribute__((always_inline))
#define KS_OUTLINE __attribute__((noinline))  // for long bodies, whose copies slow the build
#define KS_INLINE_LAMBDA __attribute__((always_inline))
#define KS_UNROLL _Pragma("GCC unroll 16")
#define KS_ROLLED
#endif

namespace KS_TARGET {

using u32 = unsigned int;
using u64 = unsigned long long;
using i64 = long long;

// Computed in Python (Ring.constants); each ring says what they mean to it.
struct RingConstants {
  u64 modulus, reciprocal, one, shift;
};

// Whether 2 has an inverse, which decides between sums over {+1, -1} and over {1, 0}.
enum class Half { always, never, sometimes };

template <class Word>
struct DoubleWord {
  Word low, high;
};

template <class Word, class Scalar>
KS_INLINE Word spread(Scalar value) {
  return value - Word{};
}

template <class Word>
KS_INLINE Word lesser(Word a, Word b) {
  return a < b ? a : b;
}

template <class Word>
KS_INLINE Word greater(Word a, Word b) {
  return a < b ? b : a;
}

KS_INLINE u64 widening_product(u32 a, u32 b) { return u64(a) * b; }
KS_INLINE u64 low_product(u64 a, u64 b) { return u64(u32(a)) * u32(b); }
KS_INLINE u32 high_half(u64 a) { return u32(a >> 32); }
// The high half must be below twice the modulus.
KS_INLINE u64 high_half_below(u64 a, u32 modulus) {
  return u64(lesser(high_half(a), high_half(a) - modulus)) << 32 | u32(a);
}

#ifdef __CUDACC__
KS_INLINE float absolute(float a) { return fabsf(a); }
KS_INLINE double absolute(double a) { return fabs(a); }
KS_INLINE double fused(double a, double b, double c) { return fma(a, b, c); }
KS_INLINE int count_bits(u64 a) { return __popcll(a); }
KS_INLINE int lowest_bit(u64 a) { return __ffsll(a) - 1; }
KS_INLINE DoubleWord<u64> full_product(u64 a, u64 b) { return {a * b, __umul64hi(a, b)}; }
#else
KS_INLINE float absolute(float a) { return __builtin_fabsf(a); }
KS_INLINE double absolute(double a) { return __builtin_fabs(a); }
KS_INLINE long double absolute(long double a) { return __builtin_fabsl(a); }
KS_INLINE double fused(double a, double b, double c) { return __builtin_fma(a, b, c); }
KS_INLINE int count_bits(u64 a) { return __builtin_popcountll(a); }
KS_INLINE int lowest_bit(u64 a) { return __builtin_ctzll(a); }
KS_INLINE DoubleWord<u64> full_product(u64 a, u64 b) {
  return {a * b, u64((unsigned __int128)a * b >> 64)};
}
#endif

KS_INLINE bool is_odd_set(u64 a) { return count_bits(a) & 1; }

}  // namespace KS_TARGET
