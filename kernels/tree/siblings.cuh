// The batched Yates step: the tables of up to eight siblings, as one small matrix product that
// loads each of their parent's slices once. kronscale_gpu/jobs/tree/siblings.py makes the tables.
#pragma once

#include "../common/launch.cuh"

namespace KS_TARGET {

constexpr int most_siblings = 8;
// A lane takes so many entries of each slice, a warp's width apart.
constexpr int strip = sizeof(Value) == 4 || (Ring::is_float && sizeof(Value) == 8) ? 4 : 2;
constexpr int strip_span = strip * warp_size;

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
  KS_INLINE bool has_reads(int side) const { return first_read(side) < first_read(side + 1); }
};

struct Combiner {
  const Ring& ring;
  const Read* reads;
  const Value* coefficients;  // [read][term of its chunk]
  const i64* offsets;         // as in TermRows
  int n;
};

// Calls visit(number in the strip, place in the warp's span) for this lane's entries before `end`.
template <class Visit>
KS_INLINE void each_of_strip(int end, Visit visit) {
  KS_UNROLL
  for (int j = 0; j < strip; ++j) {
    const int at = threadIdx.x % warp_size + j * warp_size;
    if (at < end) visit(j, at);
  }
}

// A strip of one side of each term of a chunk.
class Strips {
 public:
  // `from` is the strip's place in the parent's first slice, and `below` the side's count.
  KS_INLINE Strips(const Combiner& combiner, const Siblings& siblings, int side, const Value* from,
                   int below, int length) {
    const i64* const offsets = combiner.offsets + below;
    auto load = [&](int number, Read& read, Value(&values)[strip]) {
      read = combiner.reads[number];
      const Value* const slice = from + offsets[read.slice * (combiner.n + 1)];
      each_of_strip(length, [&](int j, int at) { values[j] = slice[at]; });
    };
    // Each slice is on its way while the one before is added.
    Read even, odd;
    Value evens[strip] = {}, odds[strip] = {};
    int number = siblings.first_read(side);
    const int end = siblings.first_read(side + 1);
    load(number, even, evens);
    KS_ROLLED
    while (true) {
      if (number + 1 < end) load(number + 1, odd, odds);
      add(combiner, number, even, evens);
      if (++number == end) break;
      if (number + 1 < end) load(number + 1, even, evens);
      add(combiner, number, odd, odds);
      if (++number == end) break;
    }
  }

  // Calls visit(sibling, its strip) for each that has read something.
  template <class Visit>
  KS_INLINE void each_row(const Siblings& siblings, Visit visit) const {
    const unsigned wanted = users_ & (((1u << siblings.count) - 1) << siblings.chunk.place);
    KS_UNROLL
    for (int term = 0; term < most_siblings; ++term) {
      if (wanted >> term & 1) visit(term - siblings.chunk.place, sums_[term]);
    }
  }

 private:
  KS_INLINE void add(const Combiner& combiner, int number, const Read& read,
                     const Value (&values)[strip]) {
    const Ring& ring = combiner.ring;
    const Value* const coefficients = combiner.coefficients + i64(number) * most_siblings;
    users_ |= read.users();
    KS_UNROLL
    for (int term = 0; term < most_siblings; ++term) {
      if (!(read.users() >> term & 1)) continue;
      Value(&sums)[strip] = sums_[term];
      if (!Ring::cheap_product && read.adds(term)) {
        KS_UNROLL
        for (int j = 0; j < strip; ++j) sums[j] = ring.add(sums[j], values[j]);
      } else if (!Ring::cheap_product && read.subtracts(term)) {
        KS_UNROLL
        for (int j = 0; j < strip; ++j) sums[j] = ring.sub(sums[j], values[j]);
      } else {
        const Value coefficient = coefficients[term];
        KS_UNROLL
        for (int j = 0; j < strip; ++j) sums[j] = ring.mul_add(coefficient, values[j], sums[j]);
      }
    }
  }

  Value sums_[most_siblings][strip] = {};
  unsigned users_ = 0;
};

}  // namespace KS_TARGET
