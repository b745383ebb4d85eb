// One mode of Yates's algorithm for a factor in compressed sparse rows.
#pragma once

#include "../common/lanes.h"

namespace KS_TARGET {

template <class Element, class Index>
struct SparseRows {
  const Index *starts, *columns;
  const Element* entries;
};

// Makes the rows [first, end) of a table [row][inner] from one [column][inner].
template <class Ring, class Index, class Element = typename Ring::Element>
KS_OUTLINE void apply_sparse(const Ring ring, const SparseRows<Element, Index> factor, i64 first,
                             i64 end, i64 inner, const Element* from, Element* __restrict to) {
  using Value = typename Ring::Value;
  for (i64 row = first; row < end && inner == 1; ++row) {
    Element sum{};
    for (i64 entry = factor.starts[row]; entry < factor.starts[row + 1]; ++entry) {
      sum = ring.scalar.mul_add(factor.entries[entry], from[factor.columns[entry]], sum);
    }
    to[row] = sum;
  }
  if (inner == 1) return;
  for (i64 row = first; row < end && inner < Ring::width; ++row) {
    Value sum{};
    for (i64 entry = factor.starts[row]; entry < factor.starts[row + 1]; ++entry) {
      const Value values = ring.load(from + factor.columns[entry] * inner, inner);
      sum = ring.mul_add(ring.splat(factor.entries[entry]), values, sum);
    }
    ring.store(to + row * inner, sum, (end - row) * inner);  // It may spill into later rows.
  }
  if (inner < Ring::width) return;
  for (i64 row = first; row < end; ++row) {
    const i64 start = factor.starts[row], stop = factor.starts[row + 1];
    auto strip = [&](i64 i, auto vectors) KS_INLINE_LAMBDA {
      constexpr int length = vectors();
      Value sums[length] = {};
      for (i64 entry = start; entry < stop; ++entry) {
        const Value coefficient = ring.splat(factor.entries[entry]);
        const Element* const values = from + factor.columns[entry] * inner + i;
        KS_UNROLL
        for (int j = 0; j < length; ++j) {
          sums[j] = ring.mul_add(coefficient, ring.load(values + j * Ring::width), sums[j]);
        }
      }
      KS_UNROLL
      for (int j = 0; j < length; ++j) ring.store(to + row * inner + i + j * Ring::width, sums[j]);
    };
    i64 i = 0;
    for (; i + 4 * Ring::width <= inner; i += 4 * Ring::width)
      strip(i, std::integral_constant<int, 4>{});
    // The last vector overlaps the one before.
    for (; i < inner; i += Ring::width)
      strip(lesser(i, inner - Ring::width), std::integral_constant<int, 1>{});
  }
}

// Adds so many values, each times zero, to the probe.
template <class Ring, class Value = typename Ring::Value>
Value probed(const Ring& ring, const typename Ring::Element* values, i64 count, Value probe) {
  Value other{};
  for (i64 i = 0; i < count; i += Ring::width) {
    const Value next = ring.mul_add(ring.load(values + i, count - i), Value{}, probe);
    probe = other, other = next;  // Two chains hide the latency.
  }
  return ring.add(probe, other);
}

}  // namespace KS_TARGET
