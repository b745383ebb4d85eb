// A small P(a, b, c), term by term. Up to P_4 that is quicker than setting up the direct route.
// None means that the planner must take over.
#include <array>
#include <cfloat>
#include <map>

#include "../common/float_mode.h"
#include "answers.h"
#include "launch.h"

namespace small {
namespace {

constexpr int most_elements = 16;
constexpr double most_terms = 1 << 17;  // in all items

using Sizes = std::array<int, 3>;

int binomial(int n, int k) { return k ? binomial(n - 1, k - 1) * n / k : 1; }

// For each set A in colex order, the ranks of all B and C that share out the other elements.
struct Terms {
  int splits;
  std::vector<std::array<std::uint16_t, 2>> ranks;

  explicit Terms(Sizes sizes) : splits(binomial(sizes[1] + sizes[2], sizes[1])) {
    const unsigned all = (1u << (sizes[0] + sizes[1] + sizes[2])) - 1;
    std::vector<std::uint16_t> rank_of(all + 1);
    int counts[most_elements + 1] = {};
    for (unsigned set = 0; set <= all; ++set) rank_of[set] = counts[count_bits(set)]++;
    for (unsigned first = 0; first <= all; ++first) {
      if (count_bits(first) != sizes[0]) continue;
      const unsigned rest = all ^ first;
      unsigned second = 0;
      do {
        if (count_bits(second) == sizes[1])
          ranks.push_back({rank_of[second], rank_of[rest ^ second]});
      } while ((second = (second - rest) & rest));
    }
  }

  static const Terms& of(Sizes sizes) {
    static std::map<Sizes, Terms> known;  // The GIL guards it.
    return known.try_emplace(sizes, sizes).first->second;
  }

  // Returns the sum of x[A] times the sum of y[B] z[C], where multiply_add(a, b, c) is a b + c.
  template <class Value, class MultiplyAdd>
  Value add_up(const Value* x, const Value* y, const Value* z, MultiplyAdd multiply_add) const {
    Value total = {};
    for (auto term = ranks.begin(); term < ranks.end(); ++x) {
      Value sum = {};
      for (const auto end = term + splits; term < end; ++term)
        sum = multiply_add(y[(*term)[0]], z[(*term)[1]], sum);
      total = multiply_add(*x, sum, total);
    }
    return total;
  }
};

// One item of each side, in colex order and converted.
template <class Value>
class Sides {
 public:
  template <class Entry, class Convert>
  void take(const Numbers (&sides)[3], Py_ssize_t item, bool is_lex, Convert convert) {
    for (int side = 0; side < 3; ++side) {
      const Entry* const entries = sides[side].entries<Entry>(item);
      values_[side].resize(sides[side].length(0));
      std::transform(entries, entries + values_[side].size(), values_[side].begin(), convert);
      // Reversed, lex order is colex order on mirrored elements.
      if (is_lex) std::reverse(values_[side].begin(), values_[side].end());
    }
  }

  template <class MultiplyAdd>
  Value add_up(const Terms& terms, MultiplyAdd multiply_add) const {
    return terms.add_up(values_[0].data(), values_[1].data(), values_[2].data(), multiply_add);
  }

 private:
  std::vector<Value> values_[3];
};

nb::object in_floats(const Terms& terms, Numbers (&sides)[3], const Shape& shape, bool is_lex,
                     Precision precision, double relative) {
  using Pair = double __attribute__((vector_size(16)));
  double growth = terms.ranks.size();
  for (Numbers& side : sides) {
    side.widen();
    double largest = 1;
    for (const Number entry : side.floats) largest = std::max(largest, size_of(entry));
    growth *= largest;
  }
  std::vector<Number> values(shape.size);
  Sides<Pair> pairs;
  for (Py_ssize_t item = 0; item < shape.size; ++item) {
    // The real parts and the sizes are summed side by side.
    bool has_tiny = false;
    pairs.take<Number>(sides, item, is_lex, [&](Number entry) {
      has_tiny |= size_of(entry) && size_of(entry) < 1e-95;
      return Pair{entry.re, size_of(entry)};
    });
    Pair value = pairs.add_up(terms, [](Pair a, Pair b, Pair c) { return a * b + c; });
    const double size = std::exchange(value, Pair{value[0], 0})[1];
    if (precision.is_complex) {
      pairs.take<Number>(sides, item, is_lex,
                         [](Number entry) { return Pair{entry.re, entry.im}; });
      value = pairs.add_up(
          terms, [](Pair a, Pair b, Pair c) { return a[0] * b + a[1] * Pair{-b[1], b[0]} + c; });
    }
    values[item] = {value[0], value[1]};
    const double error = error_of(size, terms.splits, has_tiny ? growth : 0),
                 magnitude = size_of(values[item]);
    const bool is_in_range =
        precision.is_double || !magnitude || (FLT_MIN < magnitude && magnitude < FLT_MAX);
    if (!is_in_range || !Tolerance{relative, 0}.admits(values[item], error)) return nb::none();
  }
  return float_answer(values.data(), shape, precision);
}

nb::object in_integers(const Terms& terms, Numbers (&sides)[3], const Shape& shape, bool is_lex,
                       long long modulus) {
  const Integers integers(modulus);
  double bound = terms.ranks.size();
  for (Numbers& side : sides) {
    integers.shrink(side);
    double largest = 1;
    for (const long long entry : side.integers) largest = std::max(largest, size_of(entry));
    bound *= largest;
  }
  if (bound > 0x1p126 && modulus <= 0) return nb::none();
  Sides<Wide> wide;
  return integer_answer(shape, modulus > 0, [&](Py_ssize_t item) {
    wide.take<long long>(sides, item, is_lex, [](long long entry) { return entry; });
    return integers.from_wide(
        bound > 0x1p126
            ? wide.add_up(terms, [=](Wide a, Wide b, Wide c) { return (a * b + c) % modulus; })
            : wide.add_up(terms, [](Wide a, Wide b, Wide c) { return a * b + c; }));
  });
}

nb::object evaluate_P(int a, int b, int c, nb::handle x, nb::handle y, nb::handle z, bool is_lex,
                      long long modulus, double relative) {
  thread_local Numbers sides[3];  // kept between calls
  const Sizes sizes = {a, b, c};
  const int elements = a + b + c;
  if (std::min({a, b, c}) < 0 || elements > most_elements) return nb::none();
  const double count = double(binomial(elements, a)) * binomial(b + c, b);
  if (count > most_terms || !has_kernels()) return nb::none();
  const DefaultFloatMode mode;
  Precision precision;
  int side = 0;
  for (const nb::handle given : {x, y, z}) {
    const int length = binomial(elements, sizes[side]);
    if (!sides[side].read(given, 1, most_terms / count * length) || sides[side].length(0) != length)
      return nb::none();
    precision.include(sides[side++].precision);
  }
  Shape shape;
  if (!common_batch({sides, sides + 1, sides + 2}, shape)) return nb::none();
  if (!precision.has_floats) return in_integers(Terms::of(sizes), sides, shape, is_lex, modulus);
  return modulus ? nb::none()
                 : in_floats(Terms::of(sizes), sides, shape, is_lex, precision, relative);
}

}  // namespace

void bind_tripartition(nb::module_& module) {
  const auto any = nb::arg().none();
  const nb::arg plain;
  module.def("evaluate_P", evaluate_P, plain, plain, plain, any, any, any, plain, plain, plain);
}

}  // namespace small
