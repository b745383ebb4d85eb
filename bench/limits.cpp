// Loops that keep one unit of a core as busy as it can be. Each returns the work that it did.
#ifdef __x86_64__
#include <immintrin.h>
#endif

#ifdef __AVX512F__
constexpr int vector_bytes = 64;
#elif defined(__AVX__)
constexpr int vector_bytes = 32;
#else
constexpr int vector_bytes = 16;
#endif
typedef double Vector __attribute__((vector_size(vector_bytes), aligned(8)));
static volatile double sink;

extern "C" double multiply_adds(long rounds) {
  constexpr int chains = 12;
  Vector sums[chains];
  const Vector factor = Vector{} + sink;
  for (int i = 0; i < chains; ++i) sums[i] = factor + double(i);
  for (long round = 0; round < rounds; ++round) {
#pragma GCC unroll 12
    for (Vector& sum : sums) sum = sum * factor + factor;
  }
  for (const Vector& sum : sums) sink = sum[0] * 0;
  return double(rounds) * chains * vector_bytes / 8;
}

extern "C" double carryless_products(long rounds) {
#if defined(__VPCLMULQDQ__) && defined(__AVX512F__)
  __m512i values[10] = {};
#define PRODUCT _mm512_clmulepi64_epi128
#elif defined(__PCLMUL__)
  __m128i values[10] = {};
#define PRODUCT _mm_clmulepi64_si128
#endif
#ifdef PRODUCT
  for (long round = 0; round < rounds; ++round) {
#pragma GCC unroll 10
    for (auto& value : values) {
      value = PRODUCT(value, value, 0);
      asm volatile("" : "+v"(value));
    }
  }
  return double(rounds) * sizeof values / 16;
#else
  return 0;
#endif
}

extern "C" double bytes_read(const Vector* data, long bytes) {
  Vector sums[4] = {};
  const long quarter = bytes / vector_bytes / 4;
  for (long i = 0; i < quarter; ++i) {
#pragma GCC unroll 4
    for (int part = 0; part < 4; ++part) sums[part] += data[part * quarter + i];
  }
  sink = (sums[0] + sums[1] + sums[2] + sums[3])[0] * 0;
  return bytes;
}
