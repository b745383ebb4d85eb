// Loops whose index is a constant of the program, for C++ and NVRTC alike.
#pragma once

namespace KS_TARGET {

template <int Value>
struct Constant {
  static constexpr int value = Value;
};

// Calls step(Constant<i>) for each i in [First, End).
template <int End, int First = 0, class Step>
KS_INLINE void for_constants(Step step) {
  if constexpr (First < End) {
    step(Constant<First>{});
    for_constants<End, First + 1>(step);
  }
}

KS_INLINE constexpr int choose(int n, int k) {
  int count = 1;
  for (int i = 0; i < k; ++i) count = count * (n - i) / (i + 1);
  return count;
}

}  // namespace KS_TARGET
