// Small hafnians. Floats take the cheapest of a recursion, the sieve and the sum over repeated
// edges, and integers take the sieve. None means that the planner must take over.
#include "hafnian.h"

#include "../common/float_mode.h"
#include "answers.h"
#include "recursion.h"
#include "repeated_edges.h"

namespace small {
namespace {

// Returns the value and its size, from a HafnianJob of kronscale_gpu/jobs/hafnian/job.py.
template <class Ring, class Entry>
auto sieve(const Ring& ring, const Hafnian<Entry>& hafnian) {
  using Element = typename Ring::Element;
  static const ChosenKernel kernel("hafnian");
  const int pairs = hafnian.pairs(), order = hafnian.order(), loop = hafnian.has_loops;
  const int outer = std::min(pairs - 1, (sizeof(Element) == 4 ? 4 : 3) + ring.has_half);
  thread_local std::vector<Element> kept;
  kept.assign(state_slots(2 * pairs + loop), Element{});
  Element *const state = kept.data(), out[2];
  state[0] = ring.halved(1, ring.has_half ? pairs - 2 : 0);
  for (int u = 0; u < order; ++u) {
    if (loop) state[pair_slot(u + 1, 0)] = ring.encode(hafnian.loop_at(u));
    for (int v = 0; v < u; ++v)
      state[pair_slot(u + loop, v + loop)] = ring.encode(hafnian.edge(u, v));
  }
  for (int spare = order + 1; spare <= 2 * pairs;
       spare += 2 - loop) {  // Each has one way to match.
    state[pair_slot(spare, loop ? 0 : spare - 1)] = ring.encode(1ll);
  }
  Launch launch;
  launch.integer("pairs", pairs), launch.integer("outer", outer), launch.integer("loop", loop);
  launch.integer("signs", ring.has_half), launch.array("states", state);
  launch.add_up(kernel, ring, 1ll << (outer - ring.has_half), out);
  return std::pair(ring.decode(out[0]), ring.decode(out[1]));
}

template <class Ring>
Number by_sieve(const Hafnian<Number>& hafnian, Tolerance tolerance) {
  const auto [value, size] = sieve(Ring(), hafnian);
  // The floor is typical_term of counts/hafnian/sieve.py.
  double squares = 0, floor = 1;
  auto add = [&](Number entry) { squares += entry.re * entry.re + entry.im * entry.im; };
  for (int u = 0; u < hafnian.order(); ++u) {
    add(hafnian.loop_at(u));
    for (int v = 0; v < u; ++v) add(hafnian.edge(u, v));
  }
  squares /= state_slots(2 * hafnian.pairs() + hafnian.has_loops) - 2;
  for (int odd = 1; odd < 2 * hafnian.pairs(); odd += 2) floor *= std::sqrt(squares * odd);
  return sieved(value, size_of(size) + floor, tolerance);
}

Number cheapest(const Hafnian<Number>& hafnian, bool is_complex, Tolerance tolerance,
                double most_work) {
  constexpr double short_work = 1 << 14;  // It does not repay a look at the other ways.
  Recursion recursion(hafnian);
  const double recursion_work = recursion.work();
  if (recursion_work <= std::min(short_work, most_work)) return recursion.evaluate(tolerance);
  const RepeatedEdges edges(hafnian);
  const double sieve_work = hafnian.work() * (is_complex ? 3 : 1), edges_work = edges.work();
  const double least = std::min({recursion_work, sieve_work, edges_work});
  if (least > most_work) return {NAN, 0};
  if (least == recursion_work) return recursion.evaluate(tolerance);
  if (least == edges_work) return edges.evaluate(tolerance);
  return is_complex ? by_sieve<InFloats<Number>>(hafnian, tolerance)
                    : by_sieve<InFloats<double>>(hafnian, tolerance);
}

// This test is stricter than counts/hafnian/symmetry.py, which decides what it rejects.
template <class Entry>
bool is_symmetric(const Arguments& given, Py_ssize_t item) {
  const Hafnian<Entry> hafnian(given, item);
  const int size = hafnian.size;
  double largest = -1;
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j < i; ++j) {
      const Entry a = hafnian.matrix[i * size + j], b = hafnian.matrix[j * size + i];
      if constexpr (std::is_same_v<Entry, Number>) {
        const double difference = size_of(Number{a.re - b.re, a.im - b.im});
        if (!difference) continue;
        if (largest < 0) {
          for (int k = 0; k < size * size; ++k)
            largest = std::max(largest, size_of(hafnian.matrix[k]));
          for (int k = 0; given.has_own_loops && k < size; ++k) {
            largest = std::max(largest, size_of(hafnian.loop(k)) * size_of(hafnian.loop(k)) / 2);
          }
        }
        if (!given.matrices.precision.has_floats || difference > 0x1p-41 * largest) return false;
      } else if (a != b) {
        return false;
      }
    }
  }
  return true;
}

nb::object in_floats(Arguments& given, const Shape& shape, bool is_complex, Tolerance tolerance) {
  given.matrices.widen();
  if (given.has_own_loops) given.loops.widen();
  thread_local std::vector<Number> kept;
  std::vector<Number>& values = kept;
  values.resize(shape.size);
  const bool shares_matrix = !given.matrices.step() && !(given.has_own_loops && given.loops.step());
  for (Py_ssize_t item = 0; item < shape.size; ++item) {
    Hafnian<Number> hafnian(given, item);
    if (!hafnian.expand() || !((item && shares_matrix) || is_symmetric<Number>(given, item)))
      return nb::none();
    const int order = hafnian.order();
    if (!order || (order % 2 && !given.has_loops)) {
      values[item] = {order ? 0.0 : 1.0, 0};
      continue;
    }
    values[item] = cheapest(hafnian, is_complex, tolerance, most_work / shape.size);
    const bool is_quick = 20 * order * order < most_work / shape.size;
    if (std::isnan(values[item].re) && is_quick && hafnian.vanishes()) values[item] = {};
  }
  return count_answer(values, shape, is_complex);
}

nb::object in_integers(Arguments& given, const Shape& shape, long long modulus) {
  const Integers integers(modulus);
  integers.shrink(given.matrices);
  if (given.has_own_loops) integers.shrink(given.loops);
  return integer_answer(shape, modulus > 0, [&](Py_ssize_t item) -> nb::object {
    Hafnian<long long> hafnian(given, item);
    const bool is_checked = item && !given.matrices.step();
    if (!hafnian.expand() || !(is_checked || is_symmetric<long long>(given, item)))
      return nb::none();
    if (hafnian.order() % 2 && !given.has_loops) return nb::int_(0);
    return integers.evaluate(hafnian.bound(), 1, most_work / shape.size / hafnian.work(),
                             [&](const auto& ring) { return sieve(ring, hafnian).first; });
  });
}

nb::object hafnian(nb::handle A, bool loop, nb::handle repeats, nb::handle loops, long long modulus,
                   double relative, double absolute) {
  thread_local Arguments kept;  // between calls, so that a small call allocates only its result
  Arguments& given = kept;
  const DefaultFloatMode mode;
  given.has_own_loops = !loops.is_none(), given.has_loops = loop || given.has_own_loops;
  if (!has_kernels() || !given.matrices.read(A, 2, most_batched_entries)) return nb::none();
  const int size = given.matrices.length(0);
  Shape shape;
  if (given.matrices.length(1) != size || !given.repeats.read_patterns(repeats, size) ||
      (given.has_own_loops &&
       !(given.loops.read(loops, 1, most_batched_entries) && given.loops.length(0) == size)) ||
      !common_batch({&given.matrices, &given.repeats, given.has_own_loops ? &given.loops : nullptr},
                    shape)) {
    return nb::none();
  }
  Precision precision = given.matrices.precision;
  if (given.has_own_loops) precision.include(given.loops.precision);
  if (!precision.has_floats) return in_integers(given, shape, modulus);
  return modulus ? nb::none() : in_floats(given, shape, precision.is_complex, {relative, absolute});
}

}  // namespace

void bind_hafnian(nb::module_& module) {
  const auto any = nb::arg().none();
  const nb::arg plain;
  module.def("hafnian", hafnian, any, plain, any, any, plain, plain, plain);
}

}  // namespace small
