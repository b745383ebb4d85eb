// The sieve on a levelled graph. A block takes some points at once, and a thread is a node and a
// point. Two levels lie as [node][point], in shared memory if KS_IN_SHARED, and else in `buffers`.
// KS_SIEVE_FIELD says that the ring is the searches' field.
#pragma once

#include "../common/launch.cuh"
// These need the rings, and must not be sorted above them.
#include "../rings/sieve_polynomial.h"
#include "point.h"

namespace KS_TARGET {

#if KS_SIEVE_FIELD
struct Field : Ring {
  using Ring::Ring;
  KS_INLINE Value mul(Value a, Value b) const {
    const auto product = carryless_product(a, b);
    return reduce_by_shifts(product.low, product.high);
  }
  KS_INLINE Value mul_add(Value a, Value b, Value c) const { return mul(a, b) ^ c; }
};
#else
using Field = Ring;
#endif

// Places are in bytes, within a level. See kronscale_gpu/jobs/levelled/stages.py.
struct Stage {
  int first_node, end_node, first_form, begins_level;
};
struct Node {
  int place, kind, first_quad, end_quad, first_weighted, end_weighted;
};
struct alignas(16) Quad {
  u32 places[4];
};

// Block b adds the terms of its points to partials[output][b * points + the point's lane].
// A form's value at a point is a sum of one entry of each of the tables [table][digit][form].
KS_KERNEL(256)
levelled(const u64* constants, const int* stages, int stage_count, const int* nodes,
         const int* quads, const int* sources, const Value* weights, const Value* tables,
         int table_count, int digit_bits, i64 form_count, const int* ends, int outputs, int widest,
         int point_bits, i64 first, i64 end, Value* buffers, i64 units, Value* partials) {
  const Field ring(constants);
  const int lane = threadIdx.x & ((1 << point_bits) - 1), level_values = (widest + 1) << point_bits;
#if KS_IN_SHARED
  KS_SHARED(Value, buffer);
#else
  Value* const buffer = buffers + i64(blockIdx.x) * 2 * level_values;
#endif
  auto at = [&](u32 place) -> Value& {
    return *reinterpret_cast<Value*>(reinterpret_cast<char*>(buffer) + place);
  };
  u32 current = lane * sizeof(Value), previous = current + level_values * sizeof(Value);
  if (threadIdx.x == lane) {  // the place that pads a quad; the first stage reads none
    buffer[(widest << point_bits) + lane] = buffer[level_values + (widest << point_bits) + lane] =
        Value{};
  }
  const int row = threadIdx.x >> point_bits, rows = blockDim.x >> point_bits;
  for (i64 base = first + (i64(blockIdx.x) << point_bits); base < end;
       base += i64(gridDim.x) << point_bits) {
    const i64 point = base + lane;
    for (int number = 0; number < stage_count; ++number) {
      const Stage stage = reinterpret_cast<const Stage*>(stages)[number];
      if (stage.begins_level) {
        const u32 finished = current;
        current = previous, previous = finished;
      }
      for (int index = stage.first_node + row; index < stage.end_node; index += rows) {
        const Node node = reinterpret_cast<const Node*>(nodes)[index];
        const u32 inputs = node.kind >= 0 ? previous : current;
        Value sum = node.kind == source_node ? ring.one() : Value{};
        const Quad* const last = reinterpret_cast<const Quad*>(quads) + node.end_quad;
        KS_ROLLED
        for (const Quad* next = last - (node.end_quad - node.first_quad); next != last; ++next) {
          const Quad quad = *next;
          KS_UNROLL
          for (int i = 0; i < 4; ++i) sum = ring.add(sum, at(inputs + quad.places[i]));
        }
        KS_ROLLED
        for (int edge = node.first_weighted; edge < node.end_weighted; ++edge) {
          sum = ring.mul_add(weights[edge], at(inputs + sources[edge]), sum);
        }
        if (node.kind >= 0) {
          Value form{};
          KS_ROLLED
          for (int table = 0; table < table_count; ++table) {
            const int digit = int(point >> table * digit_bits) & ((1 << digit_bits) - 1);
            form = ring.add(form, tables[((table << digit_bits) + digit) * form_count +
                                         stage.first_form + node.kind]);
          }
          sum = ring.mul(sum, form);
        }
        at(current + node.place) = sum;
      }
      __syncthreads();
    }
    for (int output = row; output < outputs && point < end; output += rows) {
      const i64 index = output * units + (i64(blockIdx.x) << point_bits) + lane;
      Sum<Ring> sum = {partials[2 * index], partials[2 * index + 1]};
      sum.add(ring, at(current + ends[output]), is_odd_set(point));
      store_sum(partials, index, sum, ring, false);
    }
  }
}

}  // namespace KS_TARGET
