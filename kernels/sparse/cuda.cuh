// A sparse factor on the middle axis of an [outer][columns][inner] array, a thread for each result.
#pragma once

#include "../common/yates.cuh"

namespace KS_TARGET {

KS_KERNEL(256)
sparse(const u64* constants, const i64* starts, const i64* indices, const Value* entries, i64 rows,
       i64 columns, i64 inner, i64 first_line, i64 count, const Value* source, Value* target,
       Value* probe) {
  const Ring ring(constants);
  for (i64 i = first_index(); i < count; i += index_step()) {
    const i64 line = first_line + i / inner, row = line % rows;
    const Value* const from = source + line / rows * columns * inner + i % inner;
    Value sum{};
    for (i64 entry = starts[row]; entry < starts[row + 1]; ++entry) {
      sum = ring.mul_add(entries[entry], from[indices[entry] * inner], sum);
    }
    target[i] = probed(ring, sum, probe);
  }
}

}  // namespace KS_TARGET
