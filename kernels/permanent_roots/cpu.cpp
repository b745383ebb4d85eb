// Permanents under a batch of patterns: as a job, PermanentRootsJob in
// kronscale_gpu/jobs/permanent_roots/job.py, and as a small call.
#include <new>

#include "gradients.h"
#include "sum.h"

namespace KS_TARGET {
namespace {

template <class Ring, Wanted wanted>
class Patterns {
 public:
  Patterns(Call& call, const small::Permanents& batch) : batch_(batch), sum_(call) {
    rows_.length = batch.height, rows_.step = batch.width;
    columns_.length = batch.width, columns_.step = 1;
  }

  // Whether the item is one that the sum can do.
  bool read(i64 item) {
    auto read = [&](Side& side, small::Counts counts, bool& is_fit) {
      if (!is_begun_ || counts.step) is_fit = side.read(counts.of(item));
    };
    read(rows_, batch_.rows, has_rows_), read(columns_, batch_.columns, has_columns_);
    is_begun_ = true;
    if (!has_rows_ || !has_columns_) return false;
    transposes_ =
        wanted != Wanted::minors && cost(columns_, batch_.columns) < cost(rows_, batch_.rows);
    return !is_rectangle();
  }

  bool is_rectangle() const {
    return has_rows_ && has_columns_ && rows_.total + (wanted == Wanted::minors) != columns_.total;
  }

  const Side& summed() const { return transposes_ ? columns_ : rows_; }
  const Side& other() const { return transposes_ ? rows_ : columns_; }

  template <class Put>
  void evaluate(const Number* matrix, i64 tasks, i64 first_task, i64 end_task, Put put) {
    if (!rows_.total) {
      if (wanted == Wanted::gradient || first_task) return;
      return put(wanted == Wanted::minors ? columns_.indices[0] : 0, Number{1, 0}, 0);
    }
    const bool is_shared = !(transposes_ ? batch_.columns : batch_.rows).step;
    if (!is_shared || matrix != matrix_ || &summed() != taken_) {
      sum_.take_rows(matrix, summed(), tasks);
      matrix_ = matrix, taken_ = &summed();
    }
    sum_.add_up(other(), first_task, end_task);
    sum_.report(put);
  }

 private:
  // A short side that every item shares keeps its tables.
  double cost(const Side& side, small::Counts counts) const {
    return batch_.items > 1 && !counts.step && side.points <= 32 ? 0 : side.points;
  }

  const small::Permanents& batch_;
  RootsOfUnity<Ring, wanted> sum_;
  Side rows_, columns_;
  bool is_begun_ = false, has_rows_, has_columns_, transposes_;
  const Number* matrix_ = nullptr;
  const Side* taken_ = nullptr;
};

template <class Kernel>
void with_patterns(Call& call, const small::Permanents& batch, bool is_real, Kernel kernel) {
#ifdef KS_BINARY_ONLY
  call.fail("this kernel is not built for the ring");
#else
  with_constant<0, 2>(int(batch.wanted), [&](auto wanted) {
    if (is_real) kernel(Patterns<Lanes<Real, double>, Wanted(wanted.value)>(call, batch));
    else kernel(Patterns<Lanes<Complex, double>, Wanted(wanted.value)>(call, batch));
  });
#endif
}

// Without repeats the roots are 1 and -1.
bool has_no_repeats(small::Counts counts, int length, i64 items) {
  for (i64 at = 0; at < (items - 1) * counts.step + length; ++at) {
    if (counts.first[at] > 1) return false;
  }
  return true;
}

// Takes the items [first, end) in lanes if they suit that, and returns whether it did.
template <class MatrixOf, class Put>
bool gradients_in_lanes(Call& call, const small::Permanents& batch, bool is_real, i64 first,
                        i64 end, MatrixOf matrix_of, Put put) {
#ifdef KS_BINARY_ONLY
  return false;
#else
  using RealGradients = GradientsInLanes<Lanes<Real, double> >;
  const int order = batch.height;
  if (batch.wanted != Wanted::gradient || order != batch.width || batch.rows.step ||
      batch.columns.step || order < RealGradients::least_order ||
      order > RealGradients::most_order || 2 * batch.items < RealGradients::width + 1) {
    return false;
  }
  for (int i = 0; i < order; ++i) {
    if (batch.rows.first[i] != 1 || batch.columns.first[i] != 1) return false;
  }
  auto run = [&](auto* gradients) {
    for (; first < end; first += gradients->width) {
      call.poll();
      gradients->evaluate(
          int(lesser<i64>(gradients->width, end - first)),
          [&](int lane) { return matrix_of(first + lane); },
          [&](int lane, int at, Number value, double error) {
            put(first + lane, at, value, error);
          });
    }
  };
  using ComplexGradients = GradientsInLanes<Lanes<Complex, double> >;
  if (is_real) run(new (call.take<RealGradients>(1)) RealGradients(call, order));
  else run(new (call.take<ComplexGradients>(1)) ComplexGradients(call, order));
  return true;
#endif
}

}  // namespace

void permanent_roots(Call& call) {
  const int height = call.integer("height"), width = call.integer("length");
  auto counts = [&](const char* name, int length) {
    return small::Counts{call.array<const i64>(name), call.integer(name) > 1 ? length : 0};
  };
  const small::Permanents batch = {height,
                                   width,
                                   counts("rows", height),
                                   counts("columns", width),
                                   call.integer("items"),
                                   Wanted(call.integer("wanted"))};
  const small::Counts owners = counts("owners", 1);
  const Number* matrices = call.array<const Number>("matrices");
  const i64 tasks = call.integer("tasks"), parts = call.is_ring("float64") ? 1 : 2;
  double* out = parts == 1 ? call.array<double>("out") : call.array<double, Number>("out");
  const i64 outputs = batch.outputs(), first = call.first_item, end = call.end_item;
  auto matrix_of = [&](i64 item) {
    return matrices + owners.first[item * owners.step] * height * width;
  };
  auto put = [=](i64 item, int at, Number value, double error) {
    double* const row = out + (item - first) * 2 * outputs * parts;
    row[at * parts] = value.re, row[(outputs + at) * parts] = error;
    if (parts == 2) row[2 * at + 1] = value.im;
  };
  if (tasks == 1 && gradients_in_lanes(call, batch, parts == 1, first, end, matrix_of, put)) return;
  with_patterns(call, batch, parts == 1, [&](auto&& patterns) {
    for (i64 item = first; item < end; ++item) {
      call.poll();
      if (!patterns.read(item)) call.fail("the pattern does not suit the sum");
      patterns.evaluate(matrix_of(item), tasks, call.first_task, call.end_task,
                        [&](int at, Number value, double error) { put(item, at, value, error); });
    }
  });
}

void small_permanents(Call& call) {
  const auto& batch = *call.array<const small::SmallPermanents>("batch");
  const bool stays_real = batch.is_real && has_no_repeats(batch.rows, batch.height, batch.items) &&
                          has_no_repeats(batch.columns, batch.width, batch.items);
  constexpr double left = __builtin_nan("");
  const i64 outputs = batch.outputs();
  auto matrix_of = [&](i64 item) { return batch.matrices + item * batch.matrix_step; };
  auto put = [&](i64 item, int at, Number value, double error) {
    batch.out[item * outputs + at] = batch.tolerance.admits(value, error) ? value : Number{left, 0};
  };
  if (__builtin_ldexp(batch.height, batch.height - 1) <= batch.most_work &&
      gradients_in_lanes(call, batch, stays_real, 0, batch.items, matrix_of, put)) {
    return;
  }
  with_patterns(call, batch, stays_real, [&](auto&& patterns) {
    auto is_short = [&] {
      const Side &summed = patterns.summed(), &other = patterns.other();
      return summed.points * (other.count + (other.total - other.count) / 4) <= batch.most_work;
    };
    for (i64 item = 0; item < batch.items; ++item) {
      if (!patterns.read(item) || !is_short()) {
        const double reason = patterns.is_rectangle() ? batch.not_square : 0;
        for (i64 at = 0; at < outputs; ++at) batch.out[item * outputs + at] = {left, reason};
        continue;
      }
      patterns.evaluate(matrix_of(item), 1, 0, 1,
                        [&](int at, Number value, double error) { put(item, at, value, error); });
    }
  });
}

}  // namespace KS_TARGET
