// The scaled route: the tau-restriction gather, and the product of the transformed sides.
// A line is an item and a type, numbered item * types + type.
#pragma once

#include "../kron/cuda.cuh"
// These need the rings, and must not be sorted above them.
#include "point.h"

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

// The last modes of x, y and z, fused with their product and its sum, so that the terms never
// reach global memory. Each of `groups` runs of `group_lines` lines gets its own partial sums.
// The three sides' modes lie `side_modes` apart.
KS_KERNEL(256)
product(const u64* constants, const Value* factors, const i64* modes, i64 first_mode,
        int mode_count, int side_modes, const Value* x, const Value* y, const Value* z, i64 groups,
        i64 group_lines, int terms, int widest, int tile_lines, Value* partials) {
  const Ring ring(constants);
  KS_SHARED(Value, staged);
  Value *const tile = staged + factor_capacity, *const spare = tile + widest * tile_lines;
  Value* const products = spare + widest * tile_lines;
  const i64 tiles = (group_lines + tile_lines - 1) / tile_lines;
  for (i64 index = blockIdx.x; index < groups * tiles; index += gridDim.x) {
    const i64 within = index % tiles * tile_lines, first = index / tiles * group_lines + within;
    const int lines = int(lesser<i64>(tile_lines, group_lines - within));
    Sum<Ring> sum;
    for (int side = 0; side < 3; ++side) {
      const i64* its_modes = modes + 3 * (first_mode + side * side_modes);
      int columns = 1;
      for (int mode = 0; mode < mode_count; ++mode) columns *= int(its_modes[3 * mode + 1]);
      const Value* source = side == 0 ? x : side == 1 ? y : z;
      each_entry(first, lines, columns, 1, [&](int near, i64 far) { tile[near] = source[far]; });
      const Value* result =
          apply_modes(ring, factors, its_modes, mode_count, columns, lines, tile, spare, staged);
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
