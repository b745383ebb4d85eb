// The permanent's sieve.
#include "task_lanes.h"
// After the rings.
#include "../rings/double_modular.h"
#include "../points/permanent.h"

namespace KS_TARGET {
namespace {

// Entries are vectors, since the lanes may hold different items.
template <class Value>
struct MatrixRows {
  Value *entries, *negated;
  int columns;

  KS_INLINE Value operator()(int row, int column) const { return entries[row * columns + column]; }
  KS_INLINE Value step(int row, int column, bool down) const {
    return (down ? negated : entries)[row * columns + column];
  }
};

// `Ring` adds up the columns. Weights multiply in another ring if the products are grouped.
template <class Ring>
class Tasks {
 public:
  using Element = typename Ring::Element;
  using Value = typename Ring::Value;

  PermanentShape shape;
  MatrixRows<Value> matrix;
  Value* sums;

  Tasks(Call& call, const Ring& ring)
      : shape{int(call.integer("rows")), int(call.integer("columns")), int(call.integer("degree")),
              int(call.integer("inner"))},
        matrix{call.take<Value>(shape.rows * shape.columns),
               call.take<Value>(greater(1, shape.inner) * shape.columns), shape.columns},
        sums(call.take<Value>(shape.columns + shape.degree + 1)),
        ring_(ring),
        call_(call),
        digit_starts_(call.array<const int>("digit_starts")),
        coefficients_(call.array<const Element>("coefficients")),
        weights_(call.array<const Element>("weights")) {}

  // Sets the sums for each lane's first point, and returns the lanes' weights.
  template <class Weighing>
  Value begin(TaskLanes<Ring::width> lanes, const Weighing& weighing) {
    if (lanes.item[0] != loaded_ || lanes.item[Ring::width - 1] != loaded_) {
      load_items<Ring>(call_, "matrix", lanes, shape.rows * shape.columns, matrix.entries);
      for (int i = 0; i < greater(1, shape.inner) * shape.columns; ++i) {
        matrix.negated[i] = ring_.sub(Value{}, matrix.entries[i]);
      }
      loaded_ = lanes.item[0] == lanes.item[Ring::width - 1] ? lanes.item[0] : -1;
    }
    Value weight = weighing.one();
    for (int row = 0; row < shape.rows; ++row) {
      const int first = digit_starts_[row], radix = digit_starts_[row + 1] - first;
      Value coefficient = ring_.splat(coefficients_[first]);
      if (radix > 1) {
        Element coefficients[Ring::width], weights[Ring::width];
        for (int lane = 0; lane < Ring::width; ++lane) {
          const int at = first + next_digit(lanes.task[lane], radix);
          coefficients[lane] = coefficients_[at], weights[lane] = weights_[at];
        }
        coefficient = ring_.load(coefficients);
        weight = weighing.mul(weight, ring_.load(weights));
      }
      add_row(ring_, matrix, row, shape.columns, coefficient, sums);
    }
    return weight;
  }

 private:
  const Ring ring_;
  const Call& call_;
  const int* digit_starts_;
  const Element *coefficients_, *weights_;
  i64 loaded_ = -1;
};

// Its own function, so that the registers are the loop's alone.
template <int Bits, class Ring, class Value>
__attribute__((noinline)) Sum<Ring> walk(const Ring ring, const PermanentShape shape,
                                         const MatrixRows<Value> matrix, Value* __restrict sums) {
  return sum_products<Bits>(ring, shape, matrix, sums);
}

// Residues in doubles, as for_task_lanes wants a ring.
struct GroupedLanes : DoubleModular<Vector<double>> {
  using Scalar = DoubleModular<double>;
  static constexpr int width = lanes_of<Vector<double>>;
  Scalar scalar;

  explicit GroupedLanes(const RingConstants& c) : DoubleModular(c), scalar(c) {}
  static Sum<Scalar> lane(const Sum<GroupedLanes>& sum, int lane) { return {sum.value[lane], 0}; }
};

}  // namespace

void permanent(Call& call) {
  with_double_ring(call, [&](auto ring) {
    using Ring = decltype(ring);
    // Enough independent products to hide their latency, and few enough to stay in registers.
    constexpr int bits = !Ring::is_float ? 1 : Ring::registers >= 32 || !Ring::split ? 3 : 2;
    Tasks<Ring> tasks(call, ring);
    const PermanentShape& shape = tasks.shape;
    const double tame = __builtin_ldexp(1, call.integer("tame_exponent"));
    auto* out = call.array<Sum<typename Ring::Scalar>, typename Ring::Element>("out");
    auto sums = [&](const TaskLanes<Ring::width>& lanes) {
      const auto weight = tasks.begin(lanes, ring);
      Sum<Ring> sum;
      if (shape.degree < shape.columns) {
        sum = sum_symmetric(ring, shape, tasks.matrix, tasks.sums, tasks.sums + shape.columns);
      } else {
        sum = (shape.inner < bits ? walk<0, Ring, typename Ring::Value>
                                  : walk<bits, Ring, typename Ring::Value>)(ring, shape, tasks.matrix, tasks.sums);
      }
      add_size_floor(shape, tasks.matrix, tame, sum);
      return sum.times(ring, weight);
    };
    for_task_lanes(call, ring, sums, [&](i64 item, auto sum) { out[item] = sum; });
  });
}

void permanent_grouped(Call& call) {
  constexpr int bits = vector_registers >= 32 ? 3 : 2;
  const auto& constants = *call.array<const RingConstants, u64>("constants");
  const GroupedLanes ring(constants);
  Tasks<Lanes<Real, double>> tasks(call, Lanes<Real, double>({}));
  const int group = call.integer("group");
  u64* out = call.array<u64>("out");
  auto sums = [&](const TaskLanes<GroupedLanes::width>& lanes) {
    const auto weight = tasks.begin(lanes, ring);
    const auto sum = sum_grouped_products<bits>(ring, tasks.shape, group, tasks.matrix, tasks.sums);
    return Sum<GroupedLanes>{ring.mul(sum.value, weight)};
  };
  for_task_lanes(call, ring, sums, [&](i64 item, auto sum) {
    out[2 * item] = least_residue(sum.value, constants.modulus);
  });
}

}  // namespace KS_TARGET
