// What may be wrong with floats that a map has made.
#pragma once

#include <cfenv>

#include "lanes.h"

namespace KS_TARGET {

enum Doubts { may_underflow = 1, not_finite = 2 };  // as in tensors/kronecker/butterflies.py

// `probe` has added up the results times zero, since this thread cleared its flag for underflow.
template <class Word>
int doubts_of(Word probe) {
  int doubts = std::fetestexcept(FE_UNDERFLOW) ? may_underflow : 0;
  for (int lane = 0; lane < lanes_of<Word>; ++lane) doubts |= probe[lane] == 0 ? 0 : not_finite;
  return doubts;
}
template <class Word>
int doubts_of(Parts<Word> probe) {
  return doubts_of(probe.re) | doubts_of(probe.im);
}

}  // namespace KS_TARGET
