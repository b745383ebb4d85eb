// Yates's algorithm for factors of known shapes. A thread holds one fibre of a mode in registers,
// and the factors come by value, so that their entries are constant operands.
// KS_TILES lists the passes' tiles, and KS_ENTRIES is the most entries that one's factors have.
#pragma once

#include "products.cuh"
// These need the rings, and must not be sorted above them.
#include "../common/constants.h"

namespace KS_TARGET {

constexpr u32 threads = 256;

struct Factors {
  Value entries[KS_ENTRIES];
};

// Sizes are each mode's rows and columns. Its axis is as long as the larger, so it works in place.
template <int OuterLines, int InnerLines, int... Sizes>
struct Tile {
  static constexpr int modes = sizeof...(Sizes) / 2;

  static KS_INLINE constexpr int size(int index) {
    const int sizes[] = {Sizes...};
    return sizes[index];
  }
  static KS_INLINE constexpr int rows(int mode) { return size(2 * mode); }
  static KS_INLINE constexpr int columns(int mode) { return size(2 * mode + 1); }
  // The length of a mode's axis once the modes from `done` on have been applied.
  static KS_INLINE constexpr int extent(int mode, int done) {
    return mode < done ? columns(mode) : rows(mode);
  }
  static KS_INLINE constexpr int volume(int done) {
    int count = 1;
    for (int mode = 0; mode < modes; ++mode) count *= extent(mode, done);
    return count;
  }
  // The outer lines are mode -1. An odd step keeps neighbouring fibres in different banks.
  static KS_INLINE constexpr int stride(int mode) {
    int step = InnerLines;
    for (int later = modes - 1; later > mode; --later) {
      step *= rows(later) > columns(later) ? rows(later) : columns(later);
      if (later == modes - 1 && InnerLines == 1) step |= 1;
    }
    return step;
  }
  static KS_INLINE constexpr int first_entry(int mode) {
    int first = 0;
    for (int earlier = 0; earlier < mode; ++earlier) first += rows(earlier) * columns(earlier);
    return first;
  }

  // The place of the value with this number, or of the fibre if a mode is left out.
  template <int Done, int LeftOut>
  static KS_INLINE u32 place(u32 index) {
    u32 at = index % InnerLines;
    index /= InnerLines;
    for_constants<modes>([&](auto turn) {
      constexpr int mode = modes - 1 - decltype(turn)::value;
      constexpr u32 count = mode == LeftOut ? 1 : extent(mode, Done), step = stride(mode);
      at += index % count * step, index /= count;
    });
    constexpr u32 step = stride(-1);
    return at + index * step;
  }

  template <int Mode>
  static KS_INLINE void apply(const Ring& ring, const Factors& factors, Value* tile) {
    constexpr int height = rows(Mode), width = columns(Mode), step = stride(Mode);
    constexpr int first = first_entry(Mode),
                  fibres = OuterLines * InnerLines * volume(Mode) / height;
    KS_ROLLED
    for (u32 index = threadIdx.x; index < fibres; index += threads) {
      Value *const fibre = tile + place<Mode, Mode>(index), values[width];
      KS_UNROLL
      for (int column = 0; column < width; ++column) values[column] = fibre[column * step];
      KS_UNROLL
      for (int row = 0; row < height; ++row) {
        Ring::Wide sum{};
        KS_UNROLL
        for (int column = 0; column < width; ++column) {
          sum = ring.mul_add(factors.entries[first + row * width + column], values[column], sum);
          if (column % 2 || column + 1 == width) sum = ring.fold(sum);
        }
        fibre[row * step] = ring.narrow(sum);
      }
    }
  }

  // Calls visit(place in the tile, place in the array) in the order of the array's addresses.
  template <int Done, class Visit>
  static KS_INLINE void each_value(i64 top, i64 left, i64 outer, i64 inner, Visit visit) {
    constexpr u32 entries = volume(Done);
    constexpr u32 count = OuterLines * entries * InnerLines;
    if constexpr (threads % InnerLines == 0 && count % threads == 0) {
      if (top + OuterLines <= outer && left + InnerLines <= inner) {  // which needs no bounds
        const u32 thread = threadIdx.x % threads;
        i64 far = (top * entries + thread / InnerLines) * inner + left + thread % InnerLines;
        const i64 step = threads / InnerLines * inner;
        const u32 near = place<Done, -1>(thread);
        for_constants<count / threads>([&](auto turn) {
          constexpr u32 first = decltype(turn)::value * threads;
          // Only powers of two let a thread's place and a turn's simply add up.
          visit(
              count & (count - 1) ? place<Done, -1>(first + thread) : near + place<Done, -1>(first),
              far);
          far += step;
        });
        return;
      }
    }
    KS_ROLLED
    for (u32 index = threadIdx.x; index < count; index += threads) {
      const i64 row = top * entries + index / InnerLines, line = left + index % InnerLines;
      if (row < outer * entries && line < inner) visit(place<Done, -1>(index), row * inner + line);
    }
  }

  static KS_INLINE void run(const Ring& ring, const Factors& factors, const Value* source,
                            Value* target, i64 outer, i64 inner, Value* probe, Value* tile) {
    const i64 across = (inner + InnerLines - 1) / InnerLines;
    const i64 count = (outer + OuterLines - 1) / OuterLines * across;
    for (i64 index = blockIdx.x; index < count; index += gridDim.x) {
      const i64 top = index / across * OuterLines, left = index % across * InnerLines;
      each_value<modes>(top, left, outer, inner,
                        [&](u32 near, i64 far) { tile[near] = source[far]; });
      for_constants<modes>([&](auto turn) {
        __syncthreads();
        apply<modes - 1 - decltype(turn)::value>(ring, factors, tile);
      });
      __syncthreads();
      each_value<0>(top, left, outer, inner,
                    [&](u32 near, i64 far) { target[far] = probed(ring, tile[near], probe); });
      __syncthreads();
    }
  }
};

template <class... Tiles, class Run>
KS_INLINE void with_tile(int kind, Run run) {
  ((kind-- == 0 ? run(Tiles{}) : void()), ...);
}

KS_KERNEL(256)
yates_unrolled(const u64* constants, const Factors factors, int kind, const Value* source,
               Value* target, i64 outer, i64 inner, Value* probe) {
  const Ring ring(constants);
  KS_SHARED(Value, buffer);
  with_tile<KS_TILES>(kind, [&](auto tile) {
    tile.run(ring, factors, source, target, outer, inner, probe, buffer);
  });
}

}  // namespace KS_TARGET
