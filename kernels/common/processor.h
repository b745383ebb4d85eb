// What this processor can run. CMakeLists.txt asks too, when it builds for this machine alone.
#pragma once

#ifdef __x86_64__
#define KS_HAS(feature) __builtin_cpu_supports(feature)

inline bool has_avx2() {
  return KS_HAS("avx2") && KS_HAS("fma") && KS_HAS("bmi") && KS_HAS("bmi2") && KS_HAS("pclmul");
}

inline bool has_avx512() {
  return has_avx2() && KS_HAS("avx512f") && KS_HAS("avx512dq") && KS_HAS("avx512bw") &&
         KS_HAS("avx512vl");
}

inline bool has_avx512clmul() { return has_avx512() && KS_HAS("vpclmulqdq"); }

#elif defined(__aarch64__) && defined(__linux__)
#include <sys/auxv.h>

// With carry-less multiplication, as the portable kernels use the rest of NEON anyway.
inline bool has_neon() { return getauxval(AT_HWCAP) & HWCAP_PMULL; }

#elif defined(__aarch64__) && defined(__APPLE__)
inline bool has_neon() { return true; }

#elif defined(__aarch64__)
inline bool has_neon() { return false; }
#endif
