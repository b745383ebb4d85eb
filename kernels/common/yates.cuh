// Batched mode-wise Yates transforms. A tile of several lines takes several modes in shared
// memory, laid out as [entry][line]. Factors are dense; a mode is (rows, columns, first entry).
#pragma once

#include "launch.cuh"

namespace KS_TARGET {

constexpr int factor_capacity = 512;  // values of shared memory for the factor in use

template <class Word>
KS_INLINE bool same(Word a, Word b) {
  return a == b;
}
template <class Word>
KS_INLINE bool same(Parts<Word> a, Parts<Word> b) {
  return a.re == b.re && a.im == b.im;
}

// Results below this are reported; see LEAST_UNREPORTED in kronscale_gpu/jobs/kron/job.py.
KS_INLINE bool is_small(float value) { return absolute(value) < 0x1p-50f; }
KS_INLINE bool is_small(double value) { return absolute(value) < 0x1p-400; }
template <class Word>
KS_INLINE bool is_small(Parts<Word> value) {
  return is_small(value.re) && is_small(value.im);
}

template <class Word>
KS_INLINE Word* real_part(Word* value) {
  return value;
}
template <class Word>
KS_INLINE Word* real_part(Parts<Word>* value) {
  return &value->re;
}

// `probe` starts as 0. A small result makes it positive, and one that is not finite a NaN. These
// set different bytes of it, so that neither can undo the other.
template <class Element>
KS_INLINE Element probed(const Ring& ring, Element value, Element* probe) {
  if constexpr (Ring::is_float && sizeof(Element)) {
    const bool is_finite = same(ring.sub(value, value), Element{});
    if (probe && (!is_finite || is_small(value))) {
      unsigned short* const halves = reinterpret_cast<unsigned short*>(probe);
      halves[is_finite ? 0 : sizeof(*real_part(probe)) / 2 - 1] = 0x7fff;
    }
  }
  return value;
}

// The sum over c of row[c] * in[c * stride]. Where products are dear, 0 and +-1 skip them.
KS_INLINE Value row_sum(const Ring& ring, const Value* row, i64 columns, const Value* in,
                        i64 stride) {
  Value sum{};
  for (i64 c = 0; c < columns; ++c) {
    const Value coefficient = row[c], value = in[c * stride];
    if (Ring::is_float) sum = ring.mul_add(coefficient, value, sum);
    else if (same(coefficient, ring.one())) sum = ring.add(sum, value);
    else if (same(ring.add(coefficient, ring.one()), Value{})) sum = ring.sub(sum, value);
    else if (!same(coefficient, Value{})) sum = ring.mul_add(coefficient, value, sum);
  }
  return sum;
}

// Each mode goes from [column][rest][line] to [rest][row][line]. The tile must have been written,
// though not yet synchronised; the result, in whichever buffer is returned, is synchronised. With
// no modes a thread only ever reads what it wrote.
KS_INLINE Value* apply_modes(const Ring& ring, const Value* factors, const i64* modes, int count,
                             int entries, int lines, Value* tile, Value* spare, Value* staged) {
  for (int mode = 0; mode < count; ++mode) {
    const int rows = int(modes[3 * mode]), columns = int(modes[3 * mode + 1]);
    const Value* factor = factors + modes[3 * mode + 2];
    if (rows * columns <= factor_capacity) {
      for (int i = threadIdx.x; i < rows * columns; i += blockDim.x) staged[i] = factor[i];
      factor = staged;
    }
    __syncthreads();
    const int rest = entries / columns;
    entries = rest * rows;
    for (int i = threadIdx.x; i < entries * lines; i += blockDim.x) {
      const int line = i % lines, row = i / lines % rows, place = i / lines / rows;
      spare[i] =
          row_sum(ring, factor + row * columns, columns, tile + place * lines + line, rest * lines);
    }
    __syncthreads();
    Value* const finished = spare;
    spare = tile, tile = finished;
  }
  return tile;
}

// Visits a tile of an [outer][entries][inner] array in the order of its addresses, calling
// visit(place in the tile, place in the array). Line number q is outer * inner + inner's index.
template <class Visit>
KS_INLINE void each_entry(i64 first_line, int lines, int entries, i64 inner, Visit visit) {
  for (int i = threadIdx.x; i < entries * lines; i += blockDim.x) {
    if (inner == 1) {
      visit(i % entries * lines + i / entries, first_line * entries + i);
    } else {
      const i64 line = first_line + i % lines;
      visit(i, (line / inner * entries + i / lines) * inner + line % inner);
    }
  }
}

}  // namespace KS_TARGET
