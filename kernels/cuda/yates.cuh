// Batched mode-wise Yates transforms. A tile of several lines takes several modes in shared
// memory, laid out as [entry][line]. Factors are dense; a mode is (rows, columns, first entry).
#pragma once

#include "common.cuh"

namespace KS_TARGET {

constexpr int factor_room = 512;  // values of shared memory for the factor in use

template <class Word>
KS_INLINE bool same(Word a, Word b) {
  return a == b;
}
template <class Word>
KS_INLINE bool same(Parts<Word> a, Parts<Word> b) {
  return a.re == b.re && a.im == b.im;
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
// though not yet synchronised; the result, in whichever buffer is returned, is synchronised.
KS_INLINE Value* apply_modes(const Ring& ring, const Value* factors, const i64* modes, int count,
                             int entries, int lines, Value* tile, Value* spare, Value* staged) {
  for (int mode = 0; mode < count; ++mode) {
    const int rows = int(modes[3 * mode]), columns = int(modes[3 * mode + 1]);
    const Value* factor = factors + modes[3 * mode + 2];
    if (rows * columns <= factor_room) {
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
  if (count == 0) __syncthreads();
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

// A result that is not finite leaves a NaN in `probe`. All writers write the same.
KS_INLINE Value probed(const Ring& ring, Value value, Value* probe) {
  if (Ring::is_float && probe && !same(ring.sub(value, value), Value{})) {
    *probe = ring.sub(value, value);
  }
  return value;
}

KS_KERNEL(256)
yates(const u64* constants, const Value* factors, const i64* modes, i64 first_mode, int mode_count,
      const Value* source, Value* target, i64 outer, i64 inner, int columns, int rows, int widest,
      int tile_lines, Value* probe) {
  const Ring ring(constants);
  KS_SHARED(Value, staged);
  Value *const tile = staged + factor_room, *const spare = tile + widest * tile_lines;
  for (i64 first = i64(blockIdx.x) * tile_lines; first < outer * inner;
       first += i64(gridDim.x) * tile_lines) {
    const int lines = int(lesser<i64>(tile_lines, outer * inner - first));
    each_entry(first, lines, columns, inner, [&](int near, i64 far) { tile[near] = source[far]; });
    const Value* result = apply_modes(ring, factors, modes + 3 * first_mode, mode_count, columns,
                                      lines, tile, spare, staged);
    each_entry(first, lines, rows, inner,
               [&](int near, i64 far) { target[far] = probed(ring, result[near], probe); });
    __syncthreads();
  }
}

// One mode that is too wide for a tile, straight from global memory.
KS_KERNEL(256)
yates_wide(const u64* constants, const Value* factors, const i64* modes, i64 mode,
           const Value* source, Value* target, i64 outer, i64 inner, Value* probe) {
  const Ring ring(constants);
  const i64 rows = modes[3 * mode], columns = modes[3 * mode + 1];
  for (i64 i = first_index(); i < outer * rows * inner; i += index_step()) {
    const Value* row = factors + modes[3 * mode + 2] + i / inner % rows * columns;
    const Value* in = source + i / inner / rows * columns * inner + i % inner;
    target[i] = probed(ring, row_sum(ring, row, columns, in, inner), probe);
  }
}

// The last modes of x, y and z, fused with their product and its sum, so that the terms never
// reach global memory. Each of `groups` runs of `group_lines` lines gets its own partial sums.
// The three sides' modes lie `side_modes` apart.
KS_KERNEL(256)
product(const u64* constants, const Value* factors, const i64* modes, i64 first_mode,
        int mode_count, int side_modes, const Value* x, const Value* y, const Value* z, i64 groups,
        i64 group_lines, int terms, int widest, int tile_lines, Value* partials) {
  const Ring ring(constants);
  KS_SHARED(Value, staged);
  Value *const tile = staged + factor_room, *const spare = tile + widest * tile_lines;
  Value* const products = spare + widest * tile_lines;
  const i64 tiles = (group_lines + tile_lines - 1) / tile_lines;
  for (i64 index = blockIdx.x; index < groups * tiles; index += gridDim.x) {
    const i64 within = index % tiles * tile_lines, first = index / tiles * group_lines + within;
    const int lines = int(lesser<i64>(tile_lines, group_lines - within));
    Sum<Ring> sum;
    for (int side = 0; side < 3; ++side) {
      const i64* own = modes + 3 * (first_mode + side * side_modes);
      int columns = 1;
      for (int mode = 0; mode < mode_count; ++mode) columns *= int(own[3 * mode + 1]);
      const Value* source = side == 0 ? x : side == 1 ? y : z;
      each_entry(first, lines, columns, 1, [&](int near, i64 far) { tile[near] = source[far]; });
      const Value* result =
          apply_modes(ring, factors, own, mode_count, columns, lines, tile, spare, staged);
      for (int i = threadIdx.x; i < terms * lines; i += blockDim.x) {
        const Value value = side ? ring.mul(products[i], result[i]) : result[i];
        if (side < 2) products[i] = value;
        else sum.add(ring, value);
      }
      __syncthreads();
    }
    sum = block_sum(ring, sum, staged);
    if (threadIdx.x == 0) store_sum(partials, index, sum, ring, false);
  }
}

}  // namespace KS_TARGET
