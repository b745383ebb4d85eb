// One polynomial of a contraction, as a GPU's thread makes it.
#pragma once

#include "state.h"

namespace KS_TARGET {

constexpr int hafnian_block = 4;  // coefficients made at once; a state is padded by as many

// sums[i] += the coefficient of t^(first + i) in a * b. Those past the polynomials' length come
// out as junk.
template <class Ring, class Polynomial>
KS_INLINE void convolve(const Ring& ring, Polynomial a, Polynomial b, int first,
                        typename Ring::Value (&sums)[hafnian_block]) {
  for (int k = 0; k <= first; ++k) {
    KS_UNROLL
    for (int i = 0; i < hafnian_block; ++i) sums[i] = ring.mul_add(a[k], b[first - k + i], sums[i]);
  }
  KS_UNROLL
  for (int k = 1; k < hafnian_block; ++k) {
    KS_UNROLL
    for (int i = k; i < hafnian_block; ++i) sums[i] = ring.mul_add(a[first + k], b[i - k], sums[i]);
  }
}

// The weight of matching the last two vertices with each other or with their loops.
template <class Ring, class State>
KS_INLINE State closing_weight(const Ring& ring, State state, int vertices, int length, bool loop) {
  const State edge = state + pair_slot(vertices - 1, vertices - 2) * length, spare = state + length;
  if (!loop) return edge;
  for (int first = 0; first < length; first += hafnian_block) {
    typename Ring::Value sums[hafnian_block] = {};
    convolve(ring, state + pair_slot(vertices - 1, 0) * length,
             state + pair_slot(vertices - 2, 0) * length, first, sums);
    KS_UNROLL
    for (int i = 0; i < hafnian_block; ++i) {
      if (first + i < length) spare[first + i] = ring.add(edge[first + i], sums[i]);
    }
  }
  return spare;
}

// One polynomial of the next state: B[j][k], or g if j is 0. Its coefficient of a degree is
// kept + s * change, given to emit(place in the next state, kept, change).
template <class Ring, class State, class Emit>
KS_INLINE void contract_entry(const Ring& ring, State state, int vertices, int length, bool loop,
                              int j, int k, Emit emit) {
  using Value = typename Ring::Value;
  const int slot = j ? pair_slot(j, k) : 0, u = vertices - 1, v = vertices - 2;
  const State old = state + slot * length;
  const State a = j ? state + pair_slot(u, j) * length : old;
  const State b =
      j ? state + pair_slot(v, k) * length : closing_weight(ring, state, vertices, length, loop);
  const int place = slot * (length + 1);
  emit(place, old[0], Value{});
  for (int first = 0; first < length; first += hafnian_block) {
    Value sums[hafnian_block] = {}, crossed[hafnian_block] = {};
    convolve(ring, a, b, first, sums);
    if (j) {
      convolve(ring, state + pair_slot(v, j) * length, state + pair_slot(u, k) * length, first,
               crossed);
    }
    KS_UNROLL
    for (int i = 0; i < hafnian_block; ++i) {
      const int degree = first + i + 1;
      if (degree > length) break;
      emit(place + degree, degree < length ? old[degree] : Value{}, ring.add(sums[i], crossed[i]));
    }
  }
}

// With one pair left: the top coefficient of g times its closing weight.
template <class Ring, class State>
KS_INLINE Sum<Ring> close_last_pair(const Ring& ring, State state, int length, bool loop) {
  const State weight = closing_weight(ring, state, 2 + loop, length, loop);
  Sum<Ring> sum;
  for (int k = 0; k < length; ++k) sum.add(ring, ring.mul(state[k], weight[length - 1 - k]));
  return sum;
}

}  // namespace KS_TARGET
