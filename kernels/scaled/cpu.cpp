// The scaled route: types of one signature fill the lanes, each gathered by its tau-restriction.
#include "contraction.h"
// These need the rings, and must not be sorted above them.
#include "point.h"

namespace KS_TARGET {
namespace {

template <class Ring>
class Signature {
 public:
  using Element = typename Ring::Element;
  using Value = typename Ring::Value;

  Signature(Call& call, const Ring& ring, i64 index, i64 arrangements)
      : ring_(ring),
        contraction_(call, ring,
                     call.array<const int>("modes") + index * call.integer("most_modes"),
                     call.integer("most_modes")),
        offsets_(call.array<const i64>("offsets")) {
    const int blocks = call.integer("blocks");
    tables_ = {call.array<const u64>("kinds") + index * blocks,
               call.array<const int>("slots") + index * blocks * 3 * slot_fields,
               arrangements,
               blocks,
               int(call.integer("movable")),
               int(call.integer("n")),
               int(call.integer("block_subsets"))};
    i64 longest = 0;
    for (int side = 0; side < 3; ++side) longest = greater(longest, contraction_.input_size(side));
    places_ = call.take<Places>(longest);
  }

  // Gives a lane to each of the `count` arrangements from `first`. Spare lanes repeat the last.
  Sum<Ring> sum(const Element* const (&operands)[3], i64 first, int count) {
    for (int lane = 0; lane < Ring::width; ++lane) {
      ranks_[lane] = first + lesser(lane, count - 1);
      unrank_type(tables_, ranks_[lane], [&](int slot, int side, i64 table) {
        chosen_[side][slot][lane] = offsets_ + table;
      });
    }
    for (int side = 0; side < 3; ++side) gather(side, operands[side]);
    return contraction_.sum();
  }

 private:
  struct Places {
    i64 lane[Ring::width];
  };

  // A set's rank is the outer sum of its blocks' offsets. Without blocks, a task is a plain row.
  void gather(int side, const Element* operand) {
    const i64 size = contraction_.input_size(side);
    for (int lane = 0; lane < Ring::width; ++lane) {
      places_[0].lane[lane] = tables_.blocks ? 0 : ranks_[lane] * size;
    }
    i64 filled = 1;
    for (int slot = tables_.blocks - 1; slot >= 0; --slot) {
      const int length = slot_field(tables_, slot, side, slot_length);
      for (int choice = length - 1; choice >= 0; --choice) {
        Places step;
        for (int lane = 0; lane < Ring::width; ++lane) {
          step.lane[lane] = chosen_[side][slot][lane][choice];
        }
        for (i64 i = 0; i < filled; ++i) {
          Places place = places_[i];
          for (int lane = 0; lane < Ring::width; ++lane) place.lane[lane] += step.lane[lane];
          places_[choice * filled + i] = place;
        }
      }
      filled *= length;
    }
    Value* table = contraction_.input(side);
    for (i64 i = 0; i < size; ++i) {
      Element entries[Ring::width];
      KS_UNROLL
      for (int lane = 0; lane < Ring::width; ++lane) {
        entries[lane] = operand[tables_.blocks ? places_[i].lane[lane] : places_[0].lane[lane] + i];
      }
      table[i] = ring_.load(entries);
    }
  }

  const Ring ring_;
  Contraction<Ring> contraction_;
  const i64* offsets_;
  TypeTables tables_;
  Places* places_;
  i64 ranks_[Ring::width];
  const i64* chosen_[3][64][Ring::width];
};

template <class Ring>
void sum_types(Call& call, const Ring& ring) {
  using Element = typename Ring::Element;
  using Scalar = typename Ring::Scalar;
  const i64* starts = call.array<const i64>("starts");
  const i64 items = call.end_item - call.first_item;
  auto* totals = call.array<Sum<Scalar>, Element>("out");
  const char* names[3] = {"x", "y", "z"};
  char* const scratch = call.scratch;
  i64 index = 0;
  for (i64 task = call.first_task; task < call.end_task; task = starts[index + 1]) {
    while (starts[index + 1] <= task) ++index;
    call.scratch = scratch;
    Signature<Ring> signature(call, ring, index, starts[index + 1] - starts[index]);
    const Element weight = call.array<const Element>("weights")[index];
    const i64 end = lesser(call.end_task, starts[index + 1]);
    for (i64 item = 0; item < items; ++item) {
      const Element* operands[3];
      for (int side = 0; side < 3; ++side) {
        operands[side] = call.row<const Element>(names[side], call.first_item + item);
      }
      Total<Scalar> total;
      for (i64 first = task; first < end; first += Ring::width) {
        call.poll();
        const int count = lesser<i64>(Ring::width, end - first);
        const Sum<Ring> sums = signature.sum(operands, first - starts[index], count);
        for (int lane = 0; lane < count; ++lane) total.add(ring.scalar, ring.lane(sums, lane));
      }
      totals[item].add(ring.scalar, total.result(ring.scalar).times(ring.scalar, weight));
    }
  }
}

}  // namespace

void scaled(Call& call) {
  with_ring(call, [&](auto ring) { sum_types(call, ring); });
}

}  // namespace KS_TARGET
