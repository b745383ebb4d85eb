// From the partial sums of consecutive units of work to each item's total.
#pragma once

#include "launch.cuh"

namespace KS_TARGET {

KS_KERNEL(256) clear(Value* values, i64 count) {
  for (i64 i = first_index(); i < count; i += index_step()) values[i] = Value{};
}

// totals[item][output] += weights[weight] * the sum of partials[output][unit] over the item's
// units. Units are numbered from the first item of `totals`; `partials` holds [first, end).
// Each output may have a modulus of its own.
KS_KERNEL(256)
reduce(const u64* constants, int constants_stride, const Value* partials, i64 first, i64 end,
       i64 units_per_item, i64 outputs, const Value* weights, i64 weight, Value* totals) {
  KS_SHARED(Value, buffer);
  const i64 first_item = first / units_per_item;
  const i64 segments = ((end - 1) / units_per_item + 1 - first_item) * outputs;
  for (i64 segment = blockIdx.x; segment < segments; segment += gridDim.x) {
    const i64 item = first_item + segment / outputs, output = segment % outputs;
    const Ring ring(constants + output * constants_stride);
    const i64 stop = lesser(end, (item + 1) * units_per_item);
    Total<Ring> total;
    for (i64 unit = greater(first, item * units_per_item) + threadIdx.x; unit < stop;
         unit += blockDim.x) {
      const i64 index = output * (end - first) + unit - first;
      total.add(ring, {partials[2 * index], partials[2 * index + 1]});
    }
    Sum<Ring> sum = block_sum(ring, total.result(ring), buffer);
    if (threadIdx.x == 0) {
      if (weights) sum = sum.times(ring, weights[weight]);
      const i64 index = item * outputs + output;
      sum.add(ring, Sum<Ring>{totals[2 * index], totals[2 * index + 1]});
      store_sum(totals, index, sum, ring, false);
    }
  }
}

}  // namespace KS_TARGET
