// One pass over an array: a few gates on vectors that it loads and stores once.
#pragma once

#include "gates.h"

namespace KS_TARGET {

template <class Ring>
struct GatePass {
  using Element = typename Ring::Element;
  using Value = typename Ring::Value;
  static constexpr int radix_bits = Ring::registers >= 16 ? 3 : 2, radix = 1 << radix_bits;
  static constexpr bool is_real = Ring::is_float && !Ring::split;

  Gate<Ring> gates[radix_bits], lane_gates[Ring::lane_bits];
  int bits[radix_bits];                      // of the vectors' numbers, which the gates act on
  const Coefficient<Ring>* scale = nullptr;  // by which bytes are mapped first
  bool has_lanes = false, is_last = false;

  // The vectors that the pass joins lie within a run of so many.
  i64 span() const {
    int top = 0;
    for (const int bit : bits) top = greater(top, bit);
    return i64(2) << top;
  }

  // Does the butterflies [first, end), each on `radix` vectors. After the last pass, `probe` is no
  // longer zero if a float is not finite.
  void run(const Ring& ring, const Element* from, Element* to, i64 first, i64 end,
           Value& probe) const {
    if constexpr (is_real) {
      bool is_hadamard = true;
      for (const auto& gate : gates) is_hadamard &= gate.kind <= gate.hadamard;
      for (const auto& gate : lane_gates) is_hadamard &= !has_lanes || gate.kind == gate.hadamard;
      if (is_hadamard && has_lanes) return sweep<true, true>(ring, from, to, first, end, probe);
      if (is_hadamard) return sweep<true, false>(ring, from, to, first, end, probe);
    }
    sweep<false, true>(ring, from, to, first, end, probe);
  }

 private:
  template <bool IsHadamard, bool MayHaveLanes>
  KS_OUTLINE void sweep(const Ring ring, const Element* from, Element* to, i64 first, i64 end,
                        Value& probe) const {
    const GatePass pass = *this;  // which no store can change
    i64 steps[radix_bits], joined = 0;
    for (int level = 0; level < radix_bits; ++level) {
      joined |= steps[level] = i64(Ring::width) << bits[level];
    }
    i64 at = first * Ring::width;
    for (i64 rest = joined; rest; rest &= rest - 1) at += at & -(rest & -rest);  // skips its bits
    bool is_full = true;
    for (const auto& gate : gates) is_full &= gate.kind != gate.identity;
    Value check = probe;
    const Value minus_one = opaque_minus_one();
    for (i64 left = end - first; left; --left, at = ((at | joined) + Ring::width) & ~joined) {
      auto place = [&](int i) KS_INLINE_LAMBDA {
        i64 offset = 0;
        KS_UNROLL
        for (int level = 0; level < radix_bits; ++level)
          offset += i >> level & 1 ? steps[level] : 0;
        return offset;
      };
      Value values[radix];
      KS_UNROLL
      for (int i = 0; i < radix; ++i) values[i] = ring.load(from + at + place(i));
      if constexpr (IsHadamard) pass.template hadamard<MayHaveLanes>(values, minus_one);
      else pass.any_gates(ring, values);
      KS_UNROLL
      for (int i = 0; i < radix; ++i) ring.store(to + at + place(i), values[i]);
      if constexpr (Ring::is_float) {
        if (!pass.is_last) continue;
        check = ring.mul_add(values[0], Value{}, check);
        if (IsHadamard && is_full) continue;  // The first value is a sum of all.
        Value others{};
        KS_UNROLL
        for (int i = 1; i < radix; ++i) others = ring.mul_add(values[i], Value{}, others);
        check = ring.add(check, others);
      }
    }
    probe = check;
  }

  // A difference by a multiply-add is as exact, and some processors have separate units for those.
  static KS_INLINE Value opaque_minus_one() {
    if constexpr (is_real) {
      const volatile Element minus_one = -1;
      return Ring::splat(minus_one);
    } else {
      return Value{};
    }
  }

  template <bool HasLanes>
  KS_INLINE void hadamard(Value (&values)[radix], Value minus_one) const {
    for_constants<HasLanes ? Ring::lane_bits : 0>([&](auto level) KS_INLINE_LAMBDA {
      constexpr int bit = 1 << decltype(level)::value;
      const Value signs = shuffle<SwapBit<bit, false>>(-minus_one, minus_one);
      KS_UNROLL
      for (Value& value : values) value = value * signs + shuffle<FlipBit<bit>>(value, value);
    });
    KS_UNROLL
    for (int level = 0; level < radix_bits; ++level) {
      if (gates[level].kind == gates[level].identity) break;  // Those come last.
      KS_UNROLL
      for (int i = 0; i < radix; ++i) {
        if (i >> level & 1) continue;
        const Value low = values[i], high = values[i | 1 << level];
        values[i] = low + high, values[i | 1 << level] = high * minus_one + low;
      }
    }
  }

  KS_INLINE void any_gates(const Ring& ring, Value (&values)[radix]) const {
    if constexpr (std::is_same_v<Ring, ByteLanes>) {
      if (scale) {
        KS_UNROLL
        for (Value& value : values) value = ring.mul(*scale, value);
      }
    }
    if (has_lanes) {
      for_constants<Ring::lane_bits>([&](auto level) KS_INLINE_LAMBDA {
        const Gate<Ring>& gate = lane_gates[level.value];
        if (gate.kind == gate.identity) return;
        auto swap = [&]() KS_INLINE_LAMBDA {
          KS_UNROLL
          for (int i = 0; i < radix; i += 2) {
            swap_lane_bit<1 << decltype(level)::value>(values[i], values[i + 1]);
          }
        };
        swap(), gate.template apply<1>(ring, values), swap();
      });
    }
    for_constants<radix_bits>([&](auto level) KS_INLINE_LAMBDA {
      gates[level.value].template apply<1 << decltype(level)::value>(ring, values);
    });
  }
};

}  // namespace KS_TARGET
