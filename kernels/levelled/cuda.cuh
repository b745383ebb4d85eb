// The sieve on a levelled graph: a thread for each of the tasks [first, end). All threads follow
// the same edges at once, each with its own values, interleaved in `room`.
#pragma once

#include "../common/launch.cuh"
// After the rings.
#include "point.h"

#ifndef KS_SINGLE_PRECISION
namespace KS_TARGET {

KS_KERNEL(128)
levelled(const u64* constants, const int* layers, int levels, const int* kinds, const int* bounds,
         const int* sources, const Value* weights, const Value* coefficients,
         const Value* first_point, int forms, const int* ends, int outputs, int widest, int inner,
         i64 first, i64 end, Value* room, Value* partials) {
  const Ring ring(constants);
  const LevelledGraph<Value> graph = {layers, kinds, bounds, sources, weights, levels};
  for (i64 i = first_index(); i < end - first; i += index_step()) {
    const Strided<Value> values = {room + i, end - first};
    for (int form = 0; form < forms; ++form) values[form] = first_point[form];
    for (u64 bits = first + i; bits; bits &= bits - 1) {
      move_forms(ring, coefficients + i64(inner + lowest_bit(bits)) * forms, forms, true, values);
    }
    for (u32 step = 0; step < 1u << inner; ++step) {
      if (step) {
        const int bit = lowest_bit(step);
        move_forms(ring, coefficients + i64(bit) * forms, forms, !(step >> (bit + 1) & 1), values);
      }
      const Strided<Value> last =
          evaluate_levels(ring, graph, values, values + forms, values + (forms + widest));
      for (int output = 0; output < outputs; ++output) {
        const i64 at = output * (end - first) + i;
        Sum<Ring> sum;
        if (step) sum = {partials[2 * at], partials[2 * at + 1]};
        sum.add(ring, last[ends[output]], is_odd_set(first + i) ^ (step & 1));
        store_sum(partials, at, sum, ring, false);
      }
    }
  }
}

}  // namespace KS_TARGET
#endif
