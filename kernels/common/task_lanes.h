// The sieves put one task in each lane, counting on across items, so that one large problem and a
// batch of small ones fill the vectors alike.
#pragma once

#include "lanes.h"

namespace KS_TARGET {

template <int Width>
struct TaskLanes {
  int count;  // the spare lanes repeat the last task
  i64 item[Width];
  u64 task[Width];
};

template <int Width, class Visit>
void for_lanes(const Call& call, Visit visit) {
  for (i64 item = call.first_item, task = call.first_task; item < call.end_item;) {
    call.poll();
    TaskLanes<Width> lanes = {};
    for (int lane = 0; lane < Width; ++lane) {
      const bool is_spare = item == call.end_item;
      lanes.item[lane] = is_spare ? lanes.item[lane - 1] : item;
      lanes.task[lane] = is_spare ? lanes.task[lane - 1] : task;
      lanes.count += !is_spare;
      if (!is_spare && ++task == call.end_task) ++item, task = call.first_task;
    }
    visit(lanes);
  }
}

// Adds each lane of sums(lanes) to its item's total, which it hands to finish(item counted from
// the batch's first, sum).
template <class Ring, class Sums, class Finish>
void for_task_lanes(const Call& call, const Ring& ring, Sums sums, Finish finish) {
  Total<typename Ring::Scalar> total;
  for_lanes<Ring::width>(call, [&](const TaskLanes<Ring::width>& lanes) {
    const Sum<Ring> result = sums(lanes);
    for (int lane = 0; lane < lanes.count; ++lane) {
      total.add(ring.scalar, ring.lane(result, lane));
      if (i64(lanes.task[lane]) + 1 < call.end_task) continue;
      finish(lanes.item[lane] - call.first_item, total.result(ring.scalar));
      total = {};
    }
  });
}

// values[i], in each lane, is entry i of that lane's item's row of an operand.
template <class Ring>
void load_items(const Call& call, const char* name, const TaskLanes<Ring::width>& lanes, i64 count,
                typename Ring::Value* values) {
  using Element = typename Ring::Element;
  const Element* const base = call.array<const Element>(name);
  const i64 stride = call.integer(name) > 1 ? count : 0;
  for (i64 first = 0; first < count; first += Ring::width) {
    typename Ring::Value block[Ring::width];
    KS_UNROLL
    for (int lane = 0; lane < Ring::width; ++lane) {
      const Element* from = base + lanes.item[lane] * stride + first;
      __builtin_prefetch(from + Ring::width * stride);
      __builtin_prefetch(from + Ring::width * stride + Ring::width / 2);
      block[lane] = Ring::load(from, count - first);
    }
    Ring::transpose(block);
    KS_UNROLL
    for (int j = 0; j < Ring::width; ++j) {
      if (first + j < count) values[first + j] = block[j];
    }
  }
}

}  // namespace KS_TARGET
