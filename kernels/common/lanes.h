// A ring on SIMD vectors, with the moves between its lanes and arrays of its elements.
#pragma once

#include <type_traits>

#include "call.h"
#include "vectors.h"
// The rings come after the vector primitives that they call.
#include "sums.h"
#include "../rings/barrett.h"
#include "../rings/binary.h"
#include "../rings/complex.h"
#include "../rings/montgomery.h"
#include "../rings/real.h"
#include "../rings/wrapping.h"

namespace KS_TARGET {

template <template <class> class Arithmetic, class Component>
struct Lanes : Arithmetic<Vector<Component>> {
  using Word = Vector<Component>;
  using Value = typename Arithmetic<Word>::Value;
  using Scalar = Arithmetic<Component>;
  using Element = typename Scalar::Value;

  static constexpr int width = lanes_of<Word>;
  static constexpr int lane_bits = __builtin_ctz(width);
  // Complex elements are interleaved in memory and split in registers.
  static constexpr bool split = sizeof(Element) > sizeof(Component);
  static constexpr int registers = vector_registers / (split ? 2 : 1);  // in Values

  Scalar scalar;

  explicit Lanes(const RingConstants& constants) : Arithmetic<Word>(constants), scalar(constants) {}

  static KS_INLINE Value splat(Element element) {
    if constexpr (split) return {spread<Word>(element.re), spread<Word>(element.im)};
    else return spread<Word>(element);
  }

  static KS_INLINE Element get(const Value& value, int lane) {
    if constexpr (split) return {value.re[lane], value.im[lane]};
    else return value[lane];
  }

  static KS_INLINE void set(Value& value, int lane, Element element) {
    if constexpr (split) value.re[lane] = element.re, value.im[lane] = element.im;
    else value[lane] = element;
  }

  static KS_INLINE Value load(const Element* from) {
    Word first, second;
    std::memcpy(&first, from, vector_bytes);
    if constexpr (split) {
      std::memcpy(&second, from + width / 2, vector_bytes);
      return {shuffle<Unzip<0>>(first, second), shuffle<Unzip<1>>(first, second)};
    } else {
      return first;
    }
  }

  template <bool Uncached = false>
  static KS_INLINE void store(Element* to, Value value) {
    auto put = [](Element* at, Word word) KS_INLINE_LAMBDA {
      if constexpr (Uncached) store_uncached(at, word);
      else std::memcpy(at, &word, vector_bytes);
    };
    if constexpr (split) {
      put(to, shuffle<Zip<0>>(value.re, value.im));
      put(to + width / 2, shuffle<Zip<1>>(value.re, value.im));
    } else {
      put(to, value);
    }
  }

  // As load and store, but touching at most `count` elements.
  static KS_INLINE Value load(const Element* from, i64 count) {
    if (count >= width) return load(from);
    if constexpr (split) {
      const int bytes = count * sizeof(Element);
      const Word first = load_bytes<Word>(from, lesser(bytes, vector_bytes));
      const Word second = load_bytes<Word>(from + width / 2, greater(bytes - vector_bytes, 0));
      return {shuffle<Unzip<0>>(first, second), shuffle<Unzip<1>>(first, second)};
    } else {
      return load_bytes<Word>(from, count * sizeof(Element));
    }
  }

  static KS_INLINE void store(Element* to, Value value, i64 count) {
    if (count >= width) return store(to, value);
    if constexpr (split) {
      Element padded[width];
      store(padded, value);
      std::memcpy(to, padded, count * sizeof(Element));
    } else {
      store_bytes(to, value, count * sizeof(Element));
    }
  }

  static KS_INLINE void transpose(Value (&rows)[width]) {
    if constexpr (split) {
      Word re[width], im[width];
      KS_UNROLL
      for (int i = 0; i < width; ++i) re[i] = rows[i].re, im[i] = rows[i].im;
      KS_TARGET::transpose(re);
      KS_TARGET::transpose(im);
      KS_UNROLL
      for (int i = 0; i < width; ++i) rows[i] = {re[i], im[i]};
    } else {
      KS_TARGET::transpose(rows);
    }
  }

  // Copies the chosen lanes of so many values.
  static void take_lanes(const bool (&is_chosen)[width], const Value* from, i64 count, Value* to) {
    Word flags{};
    for (int lane = 0; lane < width; ++lane) flags[lane] = is_chosen[lane];
    const auto mask = flags != 0;
    const Word* const source = reinterpret_cast<const Word*>(from);
    Word* const target = reinterpret_cast<Word*>(to);
    for (i64 i = 0; i < count << split; ++i) target[i] = mask ? source[i] : target[i];
  }

  static Sum<Scalar> lane(const Sum<Lanes>& sum, int lane) {
    return {get(sum.value, lane), get(sum.size, lane)};
  }

  Sum<Scalar> across(const Sum<Lanes>& sum) const {
    Total<Scalar> total;
    for (int i = 0; i < width; ++i) total.add(scalar, lane(sum, i));
    return total.result(scalar);
  }
};

// A float's absolute value, or within a factor of sqrt(2) of it.
template <class Word>
KS_INLINE Word size_of(Word value) {
  return absolute(value);
}
template <class Word>
KS_INLINE Word size_of(Parts<Word> value) {
  return absolute(value.re) + absolute(value.im);
}

// Calls kernel(ring) in the call's ring. The names are Ring.kernel_name in Python.
template <class Kernel>
void with_double_ring(Call& call, Kernel kernel) {
  const auto& constants = *call.array<const RingConstants, u64>("constants");
  if (call.is_ring("binary")) return kernel(Lanes<Binary, u64>(constants));
#ifndef KS_BINARY_ONLY
  if (call.is_ring("float64")) return kernel(Lanes<Real, double>(constants));
  if (call.is_ring("complex128")) return kernel(Lanes<Complex, double>(constants));
  if (call.is_ring("montgomery")) return kernel(Lanes<Montgomery, u32>(constants));
  if (call.is_ring("barrett")) return kernel(Lanes<Barrett, u64>(constants));
#endif
  call.fail("this kernel is not built for the ring");
}

// Like the above, for the kernels that also keep single precision.
template <class Kernel>
void with_ring(Call& call, Kernel kernel) {
#ifndef KS_BINARY_ONLY
  if (call.is_ring("float32")) return kernel(Lanes<Real, float>({}));
  if (call.is_ring("complex64")) return kernel(Lanes<Complex, float>({}));
#endif
  with_double_ring(call, kernel);
}

// Like the above, for the kernels whose results may be asked for as int64.
template <class Kernel>
void with_machine_ring(Call& call, Kernel kernel) {
#ifndef KS_BINARY_ONLY
  if (call.is_ring("wrapping")) return kernel(Lanes<Wrapping, u64>({}));
#endif
  with_ring(call, kernel);
}

// Calls kernel(std::bool_constant<signs>), compiling only what the ring can be asked for.
template <class Ring, class Kernel>
void with_signs(bool signs, Kernel kernel) {
  if constexpr (Ring::half != Half::never) {
    if (signs) return kernel(std::true_type{});
  }
  if constexpr (Ring::half != Half::always) {
    if (!signs) return kernel(std::false_type{});
  }
  Call::fail("the kind of sum does not suit the ring");
}

// Calls kernel(std::integral_constant<int, value>) for a value in [Least, Most].
template <int Least, int Most, class Kernel>
KS_INLINE void with_constant(int value, Kernel kernel) {
  if (value == Least) return kernel(std::integral_constant<int, Least>{});
  if constexpr (Least < Most) with_constant<Least + 1, Most>(value, kernel);
}

constexpr i64 round_up(i64 value, i64 multiple) {
  return (value + multiple - 1) / multiple * multiple;
}

}  // namespace KS_TARGET
