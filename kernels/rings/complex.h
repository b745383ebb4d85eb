// Floating-point complex numbers.
#pragma once

namespace KS_TARGET {

template <class Word>
struct Parts {
  Word re, im;
};

template <class Word>
struct Complex {
  using Value = Parts<Word>;
  static constexpr bool is_float = true;
  static constexpr Half half = Half::always;
  static constexpr bool cheap_product = false;

  KS_INLINE explicit Complex(const RingConstants&) {}
  KS_INLINE Value one() const { return {Word{} + 1, Word{}}; }
  KS_INLINE Value add(Value a, Value b) const { return {a.re + b.re, a.im + b.im}; }
  KS_INLINE Value sub(Value a, Value b) const { return {a.re - b.re, a.im - b.im}; }
  KS_INLINE Value mul(Value a, Value b) const {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
  }
  KS_INLINE Value mul_add(Value a, Value b, Value c) const {
    return {a.re * b.re + c.re - a.im * b.im, a.re * b.im + c.im + a.im * b.re};
  }
  KS_INLINE Value add_size(Value size, Value term) const {
    return {size.re + absolute(term.re), size.im + absolute(term.im)};
  }

  using Wide = Value;
  KS_INLINE Wide fold(Wide sum) const { return sum; }
  KS_INLINE Value narrow(Wide sum) const { return sum; }
};

}  // namespace KS_TARGET
