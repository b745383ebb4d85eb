// The permanent's sieve.
#include "../common/task_lanes.h"
// These need the rings, and must not be sorted above them.
#include "../rings/double_modular.h"
// The loops take two columns a round, which spares the moves between rounds.
#define KS_UNROLL_SHAPE _Pragma("GCC unroll 2")
#define KS_READ_AGAIN
#include "paired.h"

namespace KS_TARGET {
namespace {

// Entries are vectors, since the lanes may hold different items.
template <class Value>
struct MatrixRows {
  Value* entries;
  i64 negated;  // where the inner rows lie again: an offset, so that no loop branches on `down`
  int columns;

  // Only the first `inner` rows of the matrix take steps.
  static MatrixRows take(Call& call, int rows, int inner, int columns) {
    return {call.take<Value>((rows + greater(1, inner)) * columns), rows * columns, columns};
  }

  // Call this once those rows are written.
  template <class Ring>
  KS_INLINE void negate(const Ring& ring, int inner) const {
    for (int i = 0; i < greater(1, inner) * columns; ++i) {
      entries[negated + i] = ring.sub(Value{}, entries[i]);
    }
  }

  KS_INLINE Value& operator()(int row, int column) const { return entries[row * columns + column]; }
  KS_INLINE Value step(int row, int column, bool down) const {
    return entries[down * negated + row * i64(columns) + column];
  }
};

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
        matrix(MatrixRows<Value>::take(call, shape.rows, shape.inner, shape.columns)),
        sums(call.take<Value>(shape.columns + shape.degree + 1)),
        ring_(ring),
        call_(call),
        digit_starts_(call.array<const int>("digit_starts")),
        coefficients_(call.array<const Element>("coefficients")),
        weights_(call.array<const Element>("weights")) {}

  // Sets the sums for each lane's first point, and returns the lanes' weights.
  Value begin(TaskLanes<Ring::width> lanes) {
    if (lanes.item[0] != loaded_ || lanes.item[Ring::width - 1] != loaded_) {
      load_items<Ring>(call_, "matrix", lanes, shape.rows * shape.columns, matrix.entries);
      matrix.negate(ring_, shape.inner);
      loaded_ = lanes.item[0] == lanes.item[Ring::width - 1] ? lanes.item[0] : -1;
    }
    Value weight = ring_.one();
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
        weight = ring_.mul(weight, ring_.load(weights));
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

// Enough independent products to hide their latency, and few enough to stay in registers.
template <class Ring>
constexpr int square_bits = Ring::is_float ? 3 - Ring::split : 1;
template <class Ring>
constexpr int but_one_bits = Ring::is_float ? 2 + (Ring::registers >= 32) - Ring::split : 1;
constexpr int least_paired = 7;  // inner rows; a shorter walk does not repay its derivatives

// This is a function of its own, so that its loops have all the registers.
template <class Ring, class Value>
KS_OUTLINE Sum<Ring> walk(const Ring ring, const PermanentShape shape,
                          const MatrixRows<Value> matrix, Value* __restrict sums,
                          const MatrixRows<Value> derivatives, Value* __restrict rises) {
  if constexpr (Ring::split) {
    if (shape.degree + 1 == shape.columns && shape.inner >= least_paired) {
      return sum_paired_products<but_one_bits<Ring>>(ring, shape, matrix, sums, derivatives, rises);
    }
  }
  return sum_task<square_bits<Ring>, but_one_bits<Ring>>(ring, shape, matrix, sums);
}

}  // namespace

void permanent(Call& call) {
  with_double_ring(call, [&](auto ring) {
    using Ring = decltype(ring);
    using Value = typename Ring::Value;
    Tasks<Ring> tasks(call, ring);
    const double safe_size = __builtin_ldexp(1, call.integer("safe_exponent"));
    auto* out = call.array<Sum<typename Ring::Scalar>, typename Ring::Element>("out");
    const PermanentShape shape = tasks.shape;
    const int pairs = Ring::split ? shape.columns / 2 : 0;
    const auto derivatives = MatrixRows<Value>::take(call, shape.inner, shape.inner, pairs);
    Value* const rises = call.take<Value>(pairs);
    auto sums = [&](const TaskLanes<Ring::width>& lanes) {
      const auto weight = tasks.begin(lanes);
      Sum<Ring> sum = walk(ring, shape, tasks.matrix, tasks.sums, derivatives, rises);
      add_size_floor(shape, tasks.matrix, safe_size, sum);
      return sum.times(ring, weight);
    };
    for_task_lanes(call, ring, sums, [&](i64 item, auto sum) { out[item] = sum; });
  });
}

void permanent_grouped(Call& call) {
  using Word = Vector<double>;
  constexpr int bits = 3, width = lanes_of<Word>;
  Tasks<Lanes<Real, double>> tasks(call, Lanes<Real, double>({}));
  const int group = call.integer("group"), primes = call.integer("moduli");
  const double* moduli = call.array<const double>("moduli");  // [prime]: it, and its reciprocal
  auto rings = [=](int prime) {
    return DoubleModular<Word>(moduli[2 * prime], moduli[2 * prime + 1]);
  };
  Word *const buffer = call.take<Word>(tasks.shape.columns << bits), *const totals =
                                                                         call.take<Word>(primes);
  for_lanes<width>(call, [&](const TaskLanes<width>& lanes) {
    const Word sign = tasks.begin(lanes);
    sum_grouped_products<bits, Word>(rings, primes, tasks.shape, group, tasks.matrix, tasks.sums,
                                     buffer, totals);
    for (int lane = 0; lane < lanes.count; ++lane) {
      u64* const out = call.row<u64>("out", lanes.item[lane] - call.first_item);
      for (int prime = 0; prime < primes; ++prime) {
        const double sum = double(out[2 * prime]) + sign[lane] * totals[prime][lane];
        out[2 * prime] = least_residue(sum, u64(moduli[2 * prime]));
      }
    }
  });
}

}  // namespace KS_TARGET
