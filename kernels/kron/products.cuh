// One mode of a tile in shared memory as a matrix product: its fibres times the factor's transpose.
// kronscale_gpu/jobs/kron/products.py makes the tables.
//
// A warp takes blocks of 8 fibres by 8 rows of the factor, in the layout of the FP64 tensor cores:
// lane 4 f + q holds rows 2 q and 2 q + 1 of fibre f. Other rings and cards use the same layout.
#pragma once

#include "../common/tensor_cores.cuh"
#include "cuda.cuh"

namespace KS_TARGET {

// Where products are dear, the general kernel's shortcuts for 0 and 1 gain more.
constexpr bool has_products = Ring::is_float || sizeof(Value) == 4;
constexpr int warp_blocks = sizeof(Value) > 8 ? 8 : 16;  // whose sums fill 64 registers

struct Product {
  int rows, columns, fibres, row_blocks;  // a warp takes 2, 4 or 8 blocks of rows at once
  int first_fragment;                     // [chunk of rows][4 columns][row][column]
  int first_places;                       // [fibre] where it is read, and where it is written
  int step;                               // along a fibre
};

template <int RowBlocks, class Wide = Ring::Wide>
class WarpProduct {
 public:
  static constexpr int fibre_blocks = warp_blocks / RowBlocks, fibres = 8 * fibre_blocks;
  static constexpr int rows = 8 * RowBlocks;

  KS_INLINE WarpProduct(const Product& product, const int* layout, int first_fibre) {
    KS_UNROLL
    for (int i = 0; i < fibre_blocks; ++i) {
      const int fibre = first_fibre + 8 * i + threadIdx.x % warp_size / 4;
      const int* const places =
          layout + product.first_places + 2 * lesser(fibre, product.fibres - 1);
      sources_[i] = places[0], targets_[i] = fibre < product.fibres ? places[1] : -1;
    }
  }

  template <class Element>
  KS_INLINE void multiply(const Ring& ring, const Product& product, const Element* fragments,
                          const Element* tile) {
    fragments += 8 * (threadIdx.x % 4);
    KS_ROLLED
    for (int column = 0; column < product.columns; ++column) {
      Element values[fibre_blocks];
      KS_UNROLL
      for (int i = 0; i < fibre_blocks; ++i) values[i] = tile[sources_[i] + column * product.step];
      const Element* const entries = fragments + column / 4 * 4 * rows + column % 4;
      KS_UNROLL
      for (int row = 0; row < 2 * RowBlocks; ++row) {
        const Element entry = entries[row / 2 * 32 + row % 2 * 4];
        KS_UNROLL
        for (int i = 0; i < fibre_blocks; ++i) {
          sums_[i][row] = ring.fold(ring.mul_add(entry, values[i], sums_[i][row]));
        }
      }
    }
  }

#if KS_TENSOR_CORES
  // Lane 4 f + q gives column q of fibre f, and of row f.
  template <class = void>
  KS_INLINE void multiply(const Ring&, const Product& product, const double* fragments,
                          const double* tile) {
    fragments += threadIdx.x % warp_size;
#pragma unroll 2
    for (int first = 0; first < product.columns; first += 4, fragments += 4 * rows) {
      const int column = first + threadIdx.x % 4;
      double values[fibre_blocks];
      KS_UNROLL
      for (int i = 0; i < fibre_blocks; ++i) {
        values[i] = column < product.columns ? tile[sources_[i] + column * product.step] : 0;
      }
      KS_UNROLL
      for (int block = 0; block < RowBlocks; ++block) {
        const double entry = fragments[32 * block];
        KS_UNROLL
        for (int i = 0; i < fibre_blocks; i += 2) {
          add_products(values[i], values[i + 1], entry, sums_[i] + 2 * block,
                       sums_[i + 1] + 2 * block);
        }
      }
    }
  }
#endif

  KS_INLINE void store(const Ring& ring, const Product& product, int first_row, Value* tile) const {
    KS_UNROLL
    for (int row = 0; row < 2 * RowBlocks; ++row) {
      const int at = first_row + row / 2 * 8 + 2 * (threadIdx.x % 4) + row % 2;
      KS_UNROLL
      for (int i = 0; i < fibre_blocks; ++i) {
        if (at < product.rows && targets_[i] >= 0) {
          tile[targets_[i] + at * product.step] = ring.narrow(sums_[i][row]);
        }
      }
    }
  }

 private:
  int sources_[fibre_blocks], targets_[fibre_blocks];
  Wide sums_[fibre_blocks][2 * RowBlocks] = {};
};

// A mode of up to 64 rows may work in place, since one warp then has all of a fibre.
template <int RowBlocks>
KS_INLINE void multiply_by_warps(const Ring& ring, const Product& product, const int* layout,
                                 const Value* fragments, Value* tile) {
  using Warp = WarpProduct<RowBlocks>;
  const int groups = (product.fibres + Warp::fibres - 1) / Warp::fibres;
  int group = threadIdx.x / warp_size;
  fragments += product.first_fragment;
  for (int row = 0; row < product.rows; row += Warp::rows, group -= groups) {
    for (; group < groups; group += blockDim.x / warp_size) {
      Warp warp(product, layout, group * Warp::fibres);
      warp.multiply(ring, product, fragments + row * ((product.columns + 3) / 4 * 4), tile);
      __syncwarp();
      warp.store(ring, product, row, tile);
    }
  }
}

template <bool Exists = has_products>
KS_INLINE void multiply_mode(const Ring& ring, const Product product, const int* layout,
                             const Value* fragments, Value* tile) {
  if constexpr (Exists) {
    if (product.row_blocks == 2) multiply_by_warps<2>(ring, product, layout, fragments, tile);
    else if (product.row_blocks == 4) multiply_by_warps<4>(ring, product, layout, fragments, tile);
    else multiply_by_warps<8>(ring, product, layout, fragments, tile);
  }
}

// A tile's values pass once, so they leave the caches to the tables and to the next tiles.
template <class Element>
KS_INLINE Element read_once(const Element* from) {
  return *from;
}
template <class Element>
KS_INLINE void write_once(Element* to, Element value) {
  *to = value;
}
#ifdef __CUDA_ARCH__
KS_INLINE float read_once(const float* from) { return __ldcs(from); }
KS_INLINE double read_once(const double* from) { return __ldcs(from); }
KS_INLINE void write_once(float* to, float value) { __stcs(to, value); }
KS_INLINE void write_once(double* to, double value) { __stcs(to, value); }
#endif

// Brings a whole tile of so many rows into the second-level cache.
KS_INLINE void prefetch_tile(const Value* from, int rows, i64 inner, int line_bits) {
#ifdef __CUDA_ARCH__
  constexpr int cache_line = 128 / sizeof(Value);
  const int step = inner > 1 ? lesser(1 << line_bits, cache_line) : cache_line;
  for (int at = threadIdx.x * step; at < rows << line_bits; at += blockDim.x * step) {
    const Value* const first = from + (at >> line_bits) * inner + (at & ((1 << line_bits) - 1));
    asm volatile("prefetch.global.L2 [%0];" ::"l"(first));
  }
#endif
}

// Copies a thread's rows, which are `step` apart, by store(place, row, load(place, row)). A group
// of loads is under way together.
template <class Load, class Store>
KS_INLINE void each_row(const int* places, int row, int end, int step, Load load, Store store) {
  constexpr int group = sizeof(Value) > 8 ? 8 : 16;
  KS_ROLLED
  for (; row < end; row += group * step) {
    int near[group];
    Value values[group];
    KS_UNROLL
    for (int j = 0; j < group; ++j) near[j] = places[lesser(row + j * step, end - 1)];
    KS_UNROLL
    for (int j = 0; j < group; ++j) values[j] = load(near[j], lesser(row + j * step, end - 1));
    KS_UNROLL
    for (int j = 0; j < group; ++j) {
      if (row + j * step < end) store(near[j], row + j * step, values[j]);
    }
  }
}

// Wide modes as matrix products, on tiles of `outer_lines` by 2^line_bits lines. `layout` holds a
// `Product` for each mode, and then the tables that they point to. Those of the tile's rows in the
// source and in the target begin at `first_source` and `first_target`. While a block
// computes, it fetches the tile of one that will start soon, `ahead` blocks later.
KS_KERNEL(512)
yates_products(const u64* constants, const Value* fragments, const int* layout, int mode_count,
               int first_source, int first_target, const Value* source, Value* target, i64 outer,
               i64 inner, int columns, int rows, int outer_lines, int line_bits, int ahead,
               Value* probe) {
  const Ring ring(constants);
  KS_SHARED(Value, tile);
  const i64 across = ((inner - 1) >> line_bits) + 1;
  const int line = threadIdx.x & ((1 << line_bits) - 1), first_row = threadIdx.x >> line_bits;
  const int row_step = blockDim.x >> line_bits;
  for (i64 index = blockIdx.x; index / across * outer_lines < outer; index += gridDim.x) {
    const i64 top = index / across * outer_lines, left = (index % across << line_bits) + line;
    const int height = left < inner ? int(lesser<i64>(outer_lines, outer - top)) : 0;
    const Value* const from = source + top * columns * inner + left;
    each_row(
        layout + first_source, first_row, height * columns, row_step,
        [&](int, int row) { return read_once(from + row * inner); },
        [&](int near, int, Value value) { tile[near + line] = value; });
    const i64 next_top = (index + ahead) / across * outer_lines;
    const i64 next_left = (index + ahead) % across << line_bits;
    if (next_top + outer_lines <= outer && next_left + (1 << line_bits) <= inner) {
      prefetch_tile(source + next_top * columns * inner + next_left, outer_lines * columns, inner,
                    line_bits);
    }
    for (int mode = 0; mode < mode_count; ++mode) {
      __syncthreads();
      multiply_mode(ring, reinterpret_cast<const Product*>(layout)[mode], layout, fragments, tile);
    }
    __syncthreads();
    Value* const to = target + top * rows * inner + left;
    each_row(
        layout + first_target, first_row, height * rows, row_step,
        [&](int near, int) { return tile[near + line]; },
        [&](int, int row, Value value) {
          write_once(to + row * inner, probed(ring, value, probe));
        });
    __syncthreads();
  }
}

}  // namespace KS_TARGET
