// The tau-restriction gather. A line is an item and a type, numbered item * types + type.
#pragma once

#include "common.cuh"
// After the rings.
#include "../points/types.h"

namespace KS_TARGET {

constexpr int gather_lines = 32;  // a warp unranks them, and the whole block gathers

// Writes one side's restriction for so many lines, each `size` long.
KS_KERNEL(256)
gather(const Value* operand, i64 operand_stride, i64 first_item, int side, const u64* kinds,
       const int* slots, const i64* offsets, i64 signature, i64 arrangements, int blocks,
       int movable, int n, int block_subsets, i64 first_type, i64 types, i64 lines, i64 size,
       Value* restricted) {
  KS_SHARED(int, chosen);  // [slot][line]: where its table of offsets begins
  const TypeTables tables = {kinds + signature * blocks,
                             slots + signature * blocks * 3 * slot_fields,
                             arrangements,
                             blocks,
                             movable,
                             n,
                             block_subsets};
  for (i64 base = i64(blockIdx.x) * gather_lines; base < lines;
       base += i64(gridDim.x) * gather_lines) {
    const int count = int(lesser<i64>(gather_lines, lines - base));
    if (threadIdx.x < count) {
      unrank_type(tables, first_type + (base + threadIdx.x) % types, [&](int slot, int of, i64 at) {
        if (of == side) chosen[slot * gather_lines + threadIdx.x] = int(at);
      });
    }
    __syncthreads();
    for (int line = threadIdx.x / warp_size; line < count; line += blockDim.x / warp_size) {
      const Value* row = operand + (first_item + (base + line) / types) * operand_stride;
      if (!blocks) row += (first_type + (base + line) % types) * size;
      for (i64 entry = threadIdx.x % warp_size; entry < size; entry += warp_size) {
        i64 rank = blocks ? 0 : entry;
        u32 digits = u32(entry);  // the planner keeps a restriction below 2^32 entries
        for (int slot = blocks - 1; slot >= 0; --slot) {
          const u32 length = slot_field(tables, slot, side, slot_length);
          rank += offsets[chosen[slot * gather_lines + line] + digits % length];
          digits /= length;
        }
        restricted[(base + line) * size + entry] = row[rank];
      }
    }
    __syncthreads();
  }
}

}  // namespace KS_TARGET
