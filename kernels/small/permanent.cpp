// Small permanents, minors and gradients, by the kernels of the planned calls: square floats by the
// roots of unity, and all others by the sieve. None means that the planner must take over.
#include "../common/blossoms.h"
#include "../common/float_mode.h"
#include "answers.h"
#include "launch.h"

namespace small {
namespace {

// The matrix of one value, with its rows and columns written out. It has no more rows than columns.
template <class Entry>
class Minor {
 public:
  long long weight;  // the ways to pick the copies that a derivative matches

  // Takes the value at this place among all that are wanted.
  bool read(const Permanents& batch, const Numbers& matrices, Py_ssize_t place) {
    const auto [item, output] = std::lldiv(place, batch.outputs());
    const long long *const rows = batch.rows.of(item), *const columns = batch.columns.of(item);
    const int i = batch.wanted == Wanted::gradient ? output / batch.width : -1;
    const int j = batch.wanted == Wanted::value ? -1 : output % batch.width;
    if (!lines_[0].read(rows, batch.height, i) || !lines_[1].read(columns, batch.width, j))
      return false;
    weight = i >= 0 ? rows[i] * columns[j] : j < 0 || columns[j];
    if (batch.wanted == Wanted::minors && lines_[0].count + !weight != lines_[1].count)
      return false;
    is_transposed_ = lines_[0].count > lines_[1].count;
    entries_ = matrices.entries<Entry>(item), row_length_ = batch.width;
    return true;
  }

  int height() const { return lines_[is_transposed_].count; }
  int width() const { return lines_[!is_transposed_].count; }

  Entry operator()(int i, int j) const {
    if (is_transposed_) std::swap(i, j);
    return entries_[lines_[0].indices[i] * row_length_ + lines_[1].indices[j]];
  }

  // The sieve's operations.
  double work() const {
    return std::ldexp(width() * std::min(height(), width() - height() + 1), height() - 1) +
           setup_work;
  }

  double bound() const {
    double product = 1;
    for (int i = 0; i < height(); ++i) {
      double sum = 1e-3;  // covers the rounding, and keeps an overflow from meeting a zero
      for (int j = 0; j < width(); ++j) sum += size_of((*this)(i, j));
      product *= sum * (1 + 1e-9);
    }
    return product;
  }

  bool vanishes() const {
    thread_local Blossoms blossoms;
    const int rows = height();
    return !blossoms.covers(
        rows + width(),
        [&](int u, int v) { return u >= rows && v < rows && size_of((*this)(v, u - rows)); },
        [&](int vertex) { return vertex >= rows; });
  }

 private:
  static constexpr double setup_work = 3000;

  Expansion lines_[2];
  bool is_transposed_;
  const Entry* entries_;
  int row_length_;
};

// Returns the sum and its size, from a PermanentJob of kronscale_gpu/jobs/permanent/job.py.
template <class Ring, class Entry>
auto sieve(const Ring& ring, const Minor<Entry>& minor) {
  using Element = typename Ring::Element;
  static const ChosenKernel kernel("permanent");
  constexpr int most_rows = 32, most_inner = 12, lane_bits = sizeof(Element) == 4 ? 4 : 3;
  const int rows = minor.height(), columns = minor.width(), free = rows - ring.has_half;
  const int inner = std::clamp(free - lane_bits, 0, most_inner);
  thread_local std::vector<Element> kept;
  kept.resize(rows * columns);
  Element *next = kept.data(), coefficients[2 * most_rows], weights[2 * most_rows], out[2];
  for (int i = 0; i < rows; ++i) {
    for (int j = 0; j < columns; ++j) *next++ = ring.encode(minor(i, j));
  }
  const Element one = ring.encode(1ll), minus_one = ring.encode(-1ll);
  const Element taken = ring.halved(1, ring.has_half),
                other = ring.has_half ? ring.halved(-1, 1) : Element{};
  int starts[most_rows + 1] = {};
  for (int row = 0, at = 0; row < rows; starts[++row] = at) {
    coefficients[at] = taken, weights[at++] = one;
    if (inner <= row && row < free) coefficients[at] = other, weights[at++] = minus_one;
  }
  Launch launch;
  launch.integer("rows", rows), launch.integer("degree", rows), launch.integer("columns", columns);
  launch.integer("inner", inner), launch.integer("safe_exponent", 900 / rows);
  launch.array("matrix", kept.data()), launch.array("digit_starts", starts);
  launch.array("coefficients", coefficients), launch.array("weights", weights);
  launch.add_up(kernel, ring, 1ll << (free - inner), out);
  return std::pair(ring.decode(out[0]), ring.decode(out[1]));
}

// A floor for the size of the sum, as _typical_term in counts/permanent/sieve.py has it.
double typical_term(const Minor<Number>& minor) {
  double symmetric[Expansion::most + 1] = {1};
  for (int j = 0; j < minor.width(); ++j) {
    double largest = 0;
    for (int i = 0; i < minor.height(); ++i) largest = std::max(largest, size_of(minor(i, j)));
    for (int k = minor.height(); k; --k)
      symmetric[k] += symmetric[k - 1] * 0.49 * largest * largest;
  }
  const double squared = symmetric[minor.height()];
  return squared > 1e-290 ? std::sqrt(squared) : HUGE_VAL;
}

template <class Ring>
Number rectangle(const Minor<Number>& minor, Tolerance tolerance, double most_work) {
  if (!minor.height()) return {double(minor.weight), 0};
  if (minor.work() * Ring::cost > most_work) return {NAN, 0};
  const auto [sum, size] = sieve(Ring(), minor);
  const double floor = minor.width() > minor.height() + 1 ? typical_term(minor) : 0;
  const double scale = 2 * minor.weight;
  return sieved({sum.re * scale, sum.im * scale}, (size_of(size) + floor / 2) * scale, tolerance);
}

nb::object in_floats(const Permanents& batch, const Numbers& matrices, const Shape& shape,
                     Tolerance tolerance) {
  static const ChosenKernel by_roots("small_permanents");
  thread_local std::vector<Number> kept;
  std::vector<Number>& values = kept;
  values.assign(shape.size, Number{});
  const bool is_complex = matrices.precision.is_complex;
  const SmallPermanents given = {batch,     matrices.floats.data(),  matrices.step(), !is_complex,
                                 tolerance, most_work / batch.items, values.data()};
  Launch launch;
  launch.array("batch", &given), launch.run(by_roots);

  const double share = most_work / shape.size;
  bool has_zeros = false, has_looked = false;
  Minor<Number> minor;
  for (Py_ssize_t place = 0; place < shape.size; ++place) {
    Number& value = values[place];
    if (!std::isnan(value.re)) continue;
    const bool is_rectangle = value.im == SmallPermanents::not_square;
    if (!std::exchange(has_looked, true)) {
      has_zeros = std::any_of(matrices.floats.begin(), matrices.floats.end(),
                              [](Number entry) { return !size_of(entry); });
    }
    if ((is_rectangle || has_zeros) && minor.read(batch, matrices, place)) {
      if (!minor.weight) value = {};
      else if (is_rectangle && is_complex)
        value = rectangle<InFloats<Number>>(minor, tolerance, share);
      else if (is_rectangle) value = rectangle<InFloats<double>>(minor, tolerance, share);
      const bool is_quick = 20 * minor.width() * minor.width() < share;
      if (std::isnan(value.re) && has_zeros && is_quick && minor.vanishes()) value = {};
    }
    if (std::isnan(value.re) && batch.wanted != Wanted::value) return nb::none();
  }
  return count_answer(values, shape, is_complex);
}

nb::object in_integers(const Permanents& batch, Numbers& matrices, const Shape& shape,
                       long long modulus) {
  const Integers integers(modulus);
  integers.shrink(matrices);
  Minor<long long> minor;
  return integer_answer(shape, modulus > 0, [&](Py_ssize_t place) -> nb::object {
    if (!minor.read(batch, matrices, place)) return nb::none();
    if (!minor.weight || !minor.height()) return integers.from_wide(minor.weight);
    return integers.evaluate(
        minor.bound(), minor.weight, most_work / shape.size / minor.work(), [&](const auto& ring) {
          return (sieve(ring, minor).first << ring.has_half) % ring.constants.modulus;
        });
  });
}

nb::object permanent(nb::handle A, nb::handle rows, nb::handle columns, int wanted,
                     long long modulus, double relative, double absolute) {
  thread_local struct {
    Numbers matrices, rows, columns;
  } kept;  // between calls, so that a small call allocates only its result
  const DefaultFloatMode mode;
  Numbers &matrices = kept.matrices, &down = kept.rows, &across = kept.columns;
  Shape shape;
  if (!has_kernels() || !matrices.read(A, 2, most_batched_entries) ||
      !down.read_patterns(rows, matrices.length(0)) ||
      !across.read_patterns(columns, matrices.length(1)) ||
      !common_batch({&matrices, &down, &across}, shape)) {
    return nb::none();
  }
  const Permanents batch = {matrices.length(0),
                            matrices.length(1),
                            {down.integers.data(), down.step()},
                            {across.integers.data(), across.step()},
                            shape.size,
                            Wanted(wanted)};
  if (batch.wanted == Wanted::gradient) shape.append(batch.height);
  if (batch.wanted != Wanted::value) shape.append(batch.width);
  if (shape.size > Numbers::most_alone) return nb::none();
  if (!matrices.precision.has_floats) return in_integers(batch, matrices, shape, modulus);
  return modulus ? nb::none() : in_floats(batch, matrices, shape, {relative, absolute});
}

}  // namespace

void bind_permanent(nb::module_& module) {
  const auto any = nb::arg().none();
  const nb::arg plain;
  module.def("permanent", permanent, any, any, any, plain, plain, plain, plain);
}

}  // namespace small
