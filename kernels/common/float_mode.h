// The processor's floating-point mode. Our bounds, error estimates and tests for overflow assume
// the default: round to nearest, and keep subnormals. Other libraries change it, as JAX does.
#pragma once

#include <cfenv>

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

// Sets the default mode for this thread, and for the threads that it starts, until `restore`.
class DefaultFloatMode {
 public:
  DefaultFloatMode() : was_changed_(!is_default()) {
    if (was_changed_) std::fegetenv(&callers_), std::fesetenv(FE_DFL_ENV);
  }
  DefaultFloatMode(const DefaultFloatMode&) = delete;
  ~DefaultFloatMode() { restore(); }

  void restore() {
    if (was_changed_) std::fesetenv(&callers_);
    was_changed_ = false;
  }

 private:
  // Reading the control registers is far cheaper than saving the whole environment.
  static bool is_default() {
#if defined(__x86_64__)
    constexpr unsigned status_flags = 0x3f, sse_default = 0x1f80, x87_default = 0x37f;
    unsigned short x87;
    asm volatile("fnstcw %0" : "=m"(x87));
    return (_mm_getcsr() & ~status_flags) == sse_default && x87 == x87_default;
#elif defined(__aarch64__)
    unsigned long control;
    asm volatile("mrs %0, fpcr" : "=r"(control));
    return !control;
#else
    return false;
#endif
  }

  bool was_changed_;
  std::fenv_t callers_;
};
