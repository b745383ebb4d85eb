// A Kronecker product of factors, applied to the middle axis of an [outer][columns][inner] array.
#pragma once

#include "../common/yates.cuh"

namespace KS_TARGET {

KS_KERNEL(256)
yates(const u64* constants, const Value* factors, const i64* modes, i64 first_mode, int mode_count,
      const Value* source, Value* target, i64 outer, i64 inner, int columns, int rows, int widest,
      int tile_lines, Value* probe) {
  const Ring ring(constants);
  KS_SHARED(Value, staged);
  Value *const tile = staged + factor_capacity, *const spare = tile + widest * tile_lines;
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

}  // namespace KS_TARGET
