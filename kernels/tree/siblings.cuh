// The batched Yates step: the tables of up to eight siblings, as one small matrix product that
// loads each of their parent's slices once. kronscale_gpu/jobs/tree/siblings.py makes the tables.
#pragma once

#include "../common/tensor_cores.cuh"

namespace KS_TARGET {

constexpr int most_siblings = 8;

// Consecutive terms of one split, as seen from the term at `place` among them.
struct alignas(16) Chunk {
  int first_reads[3];                             // [side]
  unsigned last_reads : 24, place : 4, size : 4;  // z has `last_reads` reads
};

// A slice that some terms of a chunk use. Three masks have a bit for each term.
struct alignas(8) Read {
  int slice;
  unsigned masks;

  KS_INLINE unsigned users() const { return masks & 255; }
  KS_INLINE bool adds(int term) const { return masks >> (8 + term) & 1; }
  KS_INLINE bool subtracts(int term) const { return masks >> (16 + term) & 1; }
};

// Nodes of a launch that belong to one chunk, from its `place` on.
struct Siblings {
  Chunk chunk;
  int count;

  // Constant indices keep the chunk in registers.
  KS_INLINE int first_read(int side) const {
    const int (&at)[3] = chunk.first_reads;
    return side == 0 ? at[0] : side == 1 ? at[1] : side == 2 ? at[2] : at[2] + chunk.last_reads;
  }
  KS_INLINE unsigned terms() const { return ((1u << count) - 1) << chunk.place; }
};

// The parent's slices from one place on, and what the terms of a chunk make of them.
template <class Element>
struct Slices {
  const Read* reads;
  const Element* coefficients;  // [read][term of its chunk]
  const i64* offsets;           // of TermRows, from the side's count on
  int n;
  const Element* source;

  KS_INLINE const Element* of(const Read& read) const {
    return source + offsets[read.slice * (n + 1)];
  }
};

// A warp's strip of one side of each term of a chunk. A lane has entries a warp's width apart.
template <class Element, class = void>
class StripsOf {
 public:
  static constexpr int entries =
      sizeof(Element) == 4 || (Ring::is_float && sizeof(Element) == 8) ? 4 : 2;
  static constexpr int span = entries * warp_size;

  // Calls visit(number in the lane, place in the strip) for this lane's entries before `end`.
  template <class Visit>
  static KS_INLINE void each_entry(int end, Visit visit) {
    KS_UNROLL
    for (int j = 0; j < entries; ++j) {
      const int at = threadIdx.x % warp_size + j * warp_size;
      if (at < end) visit(j, at);
    }
  }

  KS_INLINE StripsOf(const Ring& ring, const Slices<Element>& slices, int first, int end,
                     int length) {
    // Slices come from the second-level cache, so several are on their way at once.
    constexpr int together = Ring::is_float && sizeof(Element) <= 8 ? 4 : 2;
    KS_ROLLED
    for (; first < end; first += together) {
      Read reads[together];
      Element values[together][entries] = {};
      KS_UNROLL
      for (int i = 0; i < together; ++i) {
        reads[i] = slices.reads[lesser(first + i, end - 1)];
        const Element* const slice = slices.of(reads[i]);
        each_entry(first + i < end ? length : 0, [&](int j, int at) { values[i][j] = slice[at]; });
      }
      KS_UNROLL
      for (int i = 0; i < together; ++i) {
        if (first + i >= end) break;
        add(ring, reads[i], slices.coefficients + i64(first + i) * most_siblings, values[i]);
      }
    }
  }

  // Calls visit(sibling, this lane's entries) for each that has read something.
  template <class Visit>
  KS_INLINE void each_row(const Siblings& siblings, Visit visit) const {
    const unsigned wanted = users_ & siblings.terms();
    KS_UNROLL
    for (int term = 0; term < most_siblings; ++term) {
      if (wanted >> term & 1) visit(term - siblings.chunk.place, sums_[term]);
    }
  }

 private:
  KS_INLINE void add(const Ring& ring, const Read& read, const Element* coefficients,
                     const Element (&values)[entries]) {
    users_ |= read.users();
    KS_UNROLL
    for (int term = 0; term < most_siblings; ++term) {
      if (!(read.users() >> term & 1)) continue;
      Element(&sums)[entries] = sums_[term];
      if (!Ring::cheap_product && read.adds(term)) {
        KS_UNROLL
        for (int j = 0; j < entries; ++j) sums[j] = ring.add(sums[j], values[j]);
      } else if (!Ring::cheap_product && read.subtracts(term)) {
        KS_UNROLL
        for (int j = 0; j < entries; ++j) sums[j] = ring.sub(sums[j], values[j]);
      } else {
        const Element coefficient = coefficients[term];
        KS_UNROLL
        for (int j = 0; j < entries; ++j) sums[j] = ring.mul_add(coefficient, values[j], sums[j]);
      }
    }
  }

  Element sums_[most_siblings][entries] = {};
  unsigned users_ = 0;
};

#if KS_TENSOR_CORES
// The same as a product of the slices, four at a time, by their coefficients. Lane 4 i + k loads
// every eighth entry of slice k from the i-th on, and ends with those of terms 2 k and 2 k + 1.
template <class Unused>
class StripsOf<double, Unused> {
 public:
  // More would not fit the registers.
  static constexpr int entries = __CUDA_ARCH__ == 900 ? 16 : 12, span = 8 * entries;

  template <class Visit>
  static KS_INLINE void each_entry(int end, Visit visit) {
    const int first = threadIdx.x % warp_size / 4;
    if (end >= span) {
      KS_UNROLL
      for (int j = 0; j < entries; ++j) visit(j, first + 8 * j);
      return;
    }
    KS_UNROLL
    for (int j = 0; j < entries; ++j) {
      if (8 * j < end - first) visit(j, first + 8 * j);
    }
  }

  KS_INLINE StripsOf(const Ring&, const Slices<double>& slices, int first, int end, int length) {
    const int term = threadIdx.x % warp_size / 4, turn = threadIdx.x % 4;
    Read read = slices.reads[lesser(first + turn, end - 1)];
    const double* slice = slices.of(read);
    double values[entries] = {};
    KS_ROLLED
    for (; first < end; first += 4) {
      users_ |= read.users();
      read = slices.reads[lesser(first + 4 + turn, end - 1)];
      each_entry(length, [&](int j, int at) { values[j] = slice[at]; });
      const double coefficient =
          first + turn < end ? slices.coefficients[i64(first + turn) * most_siblings + term] : 0;
      slice = slices.of(read);
      KS_UNROLL
      for (int j = 0; j < entries; j += 2) {
        add_products(values[j], values[j + 1], coefficient, sums_[j], sums_[j + 1]);
      }
    }
    users_ |= __shfl_xor_sync(0xffffffff, users_, 1);
    users_ |= __shfl_xor_sync(0xffffffff, users_, 2);
  }

  template <class Visit>
  KS_INLINE void each_row(const Siblings& siblings, Visit visit) const {
    KS_UNROLL
    for (int half = 0; half < 2; ++half) {
      const int term = threadIdx.x % 4 * 2 + half;
      double row[entries];
      KS_UNROLL
      for (int j = 0; j < entries; ++j) row[j] = sums_[j][half];
      if ((users_ & siblings.terms()) >> term & 1) visit(term - siblings.chunk.place, row);
    }
  }

 private:
  double sums_[entries][2] = {};
  unsigned users_ = 0;
};
#endif

using Strips = StripsOf<Value>;

}  // namespace KS_TARGET
