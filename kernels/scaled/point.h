// From a task number to an intersection type, and from the type to its gather tables.
// The tables are described at ScaledJob in kronscale_gpu/jobs/scaled/job.py.
#pragma once

namespace KS_TARGET {

struct TypeTables {
  const u64* kinds;  // [blocks], of one signature
  const int* slots;  // [blocks][3][slot_fields], of one signature
  i64 arrangements;
  int blocks, movable, n, block_subsets;
};

enum SlotField { slot_count, slot_start, slot_length, slot_fields };

KS_INLINE int slot_field(const TypeTables& tables, int slot, int side, SlotField field) {
  return tables.slots[(slot * 3 + side) * slot_fields + field];
}

// Unranks an arrangement of the signature's slots over the blocks, in lexicographic order of
// kinds, and calls place(slot, side, where that slot's table begins in the job's offsets).
// The planner keeps arrangements * blocks below 2^63.
template <class Place>
KS_INLINE void unrank_type(const TypeTables& tables, u64 rank, Place place) {
  u64 unused = ~0ull, arrangements = tables.arrangements;
  int before[3] = {0, 0, 0};
  for (int block = 0; block < tables.blocks; ++block) {
    u64 candidates = unused;  // a short last block takes the one slot that is left
    if (block < tables.movable) {
      const u64 left = tables.movable - block;
      u64 scaled_rank = rank * left;
      for (int kind = 0;; ++kind) {
        candidates = tables.kinds[kind] & unused;
        const u64 share = arrangements * count_bits(candidates);
        if (scaled_rank < share) {
          rank = scaled_rank / left;
          arrangements = share / left;
          break;
        }
        scaled_rank -= share;
      }
    }
    const int slot = lowest_bit(candidates);
    unused &= ~(1ull << slot);
    KS_UNROLL
    for (int side = 0; side < 3; ++side) {
      const i64 table = i64(block * (tables.n + 1) + before[side]) * tables.block_subsets;
      place(slot, side, table + slot_field(tables, slot, side, slot_start));
      before[side] += slot_field(tables, slot, side, slot_count);
    }
  }
}

}  // namespace KS_TARGET
