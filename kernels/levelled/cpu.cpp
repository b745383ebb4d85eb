// The sieve on a levelled graph, with a task in each lane.
#include "../common/sieve_field.h"
// These need the rings, and must not be sorted above them.
#include "point.h"

namespace KS_TARGET {
namespace {

template <class Ring>
void sieve(Call& call, const Ring ring) {
  using Element = typename Ring::Element;
  using Value = typename Ring::Value;
  const LevelledGraph<Element> graph = {
      call.array<const int>("layers"),      call.array<const int>("kinds"),
      call.array<const int>("bounds"),      call.array<const int>("sources"),
      call.array<const Element>("weights"), int(call.integer("layers"))};
  const Element* coefficients = call.array<const Element>("coefficients");
  const Element* first_point = call.array<const Element>("first_point");
  const int* ends = call.array<const int>("ends");
  const int forms = call.integer("first_point"), outputs = call.integer("ends");
  const int inner = call.integer("inner"), widest = call.integer("widest");
  Value *values = call.take<Value>(forms), *front = call.take<Value>(2 * widest);
  Sum<Ring>* sums = call.take<Sum<Ring>>(outputs);
  auto* out = call.array<Sum<typename Ring::Scalar>, Element>("out");

  for (i64 first = call.first_task; first < call.end_task; first += Ring::width) {
    const int count = lesser<i64>(Ring::width, call.end_task - first);
    u64 common = first;  // the bits that every lane has are taken a vector at a time
    for (int lane = 1; lane < count; ++lane) common &= first + lane;
    for (int form = 0; form < forms; ++form) {
      values[form] = Value{};
      for (int lane = 0; lane < count; ++lane) {
        Element value = first_point[form];
        for (u64 bits = (first + lane) & ~common; bits; bits &= bits - 1) {
          value =
              ring.scalar.sub(value, coefficients[i64(inner + lowest_bit(bits)) * forms + form]);
        }
        ring.set(values[form], lane, value);
      }
    }
    for (; common; common &= common - 1) {
      move_forms(ring, coefficients + i64(inner + lowest_bit(common)) * forms, forms, true, values);
    }
    for (int output = 0; output < outputs; ++output) sums[output] = {};
    for (u32 step = 0; step < 1u << inner; ++step) {
      call.poll();
      if (step) {
        const int bit = lowest_bit(step);
        move_forms(ring, coefficients + i64(bit) * forms, forms, !(step >> (bit + 1) & 1), values);
      }
      const Value* last = evaluate_levels(ring, graph, values, front, front + widest);
      for (int output = 0; output < outputs; ++output) {
        sums[output].add(ring, last[ends[output]], step & 1);
      }
    }
    for (int output = 0; output < outputs; ++output) {
      for (int lane = 0; lane < count; ++lane) {
        out[output].add(ring.scalar, ring.lane(sums[output], lane), is_odd_set(first + lane));
      }
    }
  }
}

}  // namespace

void levelled(Call& call) {
  if (is_sieve_field(call)) {
    return sieve(call, SieveField(*call.array<const RingConstants, u64>("constants")));
  }
  with_double_ring(call, [&](auto ring) { sieve(call, ring); });
}

}  // namespace KS_TARGET
