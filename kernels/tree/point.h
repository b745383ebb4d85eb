// The tree of the scaled route: its tables, and the sums at its leaves.
#pragma once

#include "../common/constants.h"

namespace KS_TARGET {

// A way to deal a block's elements to x, y and z, and the terms of its restriction.
struct Split {
  int counts[3], first_term, end_term;
};

struct Bounds {
  int first, end;
};

// The rows of all terms. An entry multiplies the slice of its subset of the block.
template <class Element>
struct TermRows {
  const Bounds* bounds;  // [term][side] among the entries
  const Element* entries;
  const int* slices;   // [entry]
  const i64* offsets;  // [slice][the side's elements below the block] where it starts in a table
  int n;

  KS_INLINE Bounds of(int term, int side) const { return bounds[3 * term + side]; }
  KS_INLINE i64 offset(int entry, int below) const {
    return offsets[slices[entry] * (n + 1) + below];
  }
};

// See kronscale_gpu/jobs/tree/leaves.py.
struct alignas(4) Pair {
  unsigned short second, third;
};
struct alignas(16) Run {
  int shape, place, first_pair, end_pair;

  KS_INLINE Pair take(const Pair* pairs, int pair) const { return pairs[pair]; }
};

KS_INLINE constexpr int set_at(int size, int rank) {
  int set = 0;
  for (; size; --size) {
    int top = size - 1;
    while (choose(top + 1, size) <= rank) ++top;
    set |= 1 << top, rank -= choose(top, size);
  }
  return set;
}

KS_INLINE constexpr int rank_of(int set) {
  int rank = 0;
  for (int element = 0, size = 0; set >> element; ++element) {
    if (set >> element & 1) rank += choose(element, ++size);
  }
  return rank;
}

// Counts the sets of that size that come before the one of this rank, and miss `taken`.
KS_INLINE constexpr int turn_of(int size, int rank, int taken) {
  int turn = 0;
  for (int earlier = 0; earlier < rank; ++earlier) turn += !(set_at(size, earlier) & taken);
  return turn;
}

// The lowest elements go I, J and K to the three sides, with a sum for each of the first's sets.
template <int Unit, int Alignment, int I, int J, int K, class Ring, class Value, class AnyRun>
KS_INLINE Value sum_shape(const Ring& ring, const Value* table, AnyRun& run, const Pair* pairs) {
  constexpr int low = I + J + K, all = (1 << low) - 1, turns = choose(J + K, J);
  typename Ring::Wide sums[choose(low, I)] = {}, total{};
  auto slice_at = [&](int place) KS_INLINE_LAMBDA {
    const char* const start = reinterpret_cast<const char*>(table) + place * Unit;
    return static_cast<const Value*>(__builtin_assume_aligned(start, Alignment));
  };
  int pair = run.first_pair;
  KS_ROLLED
  do {
    const Pair places = run.take(pairs, pair);
    const Value *const y = slice_at(places.second), *const z = slice_at(places.third);
    for_constants<choose(low, J)>([&](auto second) KS_INLINE_LAMBDA {
      constexpr int b = decltype(second)::value, b_set = set_at(J, b);
      for_constants<choose(low, K)>([&](auto third) KS_INLINE_LAMBDA {
        constexpr int c = decltype(third)::value, c_set = set_at(K, c);
        if constexpr (!(b_set & c_set)) {
          constexpr int a = rank_of(all - b_set - c_set), turn = turn_of(J, b, all - b_set - c_set);
          sums[a] = ring.mul_add(y[b], z[c], sums[a]);
          if constexpr (turn % 2 || (turn && turn + 1 == turns)) sums[a] = ring.fold(sums[a]);
        }
      });
    });
    if (turns == 1 && (run.end_pair - pair) & 1) {
      KS_UNROLL
      for (auto& sum : sums) sum = ring.fold(sum);
    }
  } while (++pair < run.end_pair);
  const Value* const x = slice_at(run.place);
  for_constants<choose(low, I)>([&](auto first) KS_INLINE_LAMBDA {
    constexpr int a = decltype(first)::value;
    total = ring.mul_add(x[a], ring.narrow(sums[a]), total);
    if constexpr (a % 2 || a + 1 == choose(low, I)) total = ring.fold(total);
  });
  return ring.narrow(total);
}

// Places count in units of so many bytes, and every slice starts at a multiple of the alignment.
template <int Unrolled, int Unit, int Alignment, class Ring, class Value, class AnyRun>
KS_INLINE Value sum_run(const Ring& ring, const Value* table, AnyRun&& run, const Pair* pairs) {
  Value sum{};
  if (run.shape < 0) sum = sum_shape<Unit, Alignment, 0, 0, 0>(ring, table, run, pairs);
  for_constants<8 * (Unrolled / 2 + 1)>([&](auto shape) KS_INLINE_LAMBDA {
    constexpr int j = decltype(shape)::value / 8, k = decltype(shape)::value % 8;
    if constexpr (k <= j && j <= Unrolled - j - k) {
      if (run.shape == 8 * j + k)
        sum = sum_shape<Unit, Alignment, Unrolled - j - k, j, k>(ring, table, run, pairs);
    }
  });
  return sum;
}

}  // namespace KS_TARGET
