// Permanents that share their rows, as coefficients of the product of those rows' linear forms;
// see counts/permanent/layers.py.
//
// A layer holds the coefficients of one degree, ordered by the power of the last variable, then of
// the one before it, and so on.
#include <cfenv>

#include "../common/lanes.h"

namespace KS_TARGET {
namespace {

template <class Ring>
class Layers {
  using Element = typename Ring::Value;

  // A float keeps the coefficient of the entries' absolute values beside its own.
  struct Sized {
    Element value;
    double size;
  };
  struct Exact {
    Element value;
  };
  using Coefficient = std::conditional_t<Ring::is_float, Sized, Exact>;

 public:
  Layers(const Call& call, const Ring& ring)
      : call_(call),
        ring_(ring),
        degree_(call.integer("forms")),
        modes_(call.integer("modes")),
        counts_(call.array<const i64>("counts")),
        form_(static_cast<Coefficient*>(call.bytes("space"))) {}

  void run() {
    Coefficient *layer = form_ + modes_, *next = layer + count(degree_ - degree_ % 2, modes_);
    std::feclearexcept(FE_UNDERFLOW);
    layer[0] = sized(ring_.one());
    for (int degree = 1; degree <= degree_; ++degree) {
      const Element* const row = call_.row<const Element>("forms", degree - 1);
      for (int mode = 0; mode < modes_; ++mode) form_[mode] = sized(row[mode]);
      std::memset(next, 0, count(degree, modes_) * sizeof *next);
      multiply(next, layer, degree, modes_);
      std::swap(layer, next);
    }
    pick(layer, std::fetestexcept(FE_UNDERFLOW));
  }

 private:
  // The monomials of this degree in so many variables.
  KS_INLINE i64 count(int degree, int modes) const {
    return counts_[degree * (modes_ + 1) + modes];
  }

  static KS_INLINE double modulus(double value) { return absolute(value); }
  static KS_INLINE double modulus(Parts<double> value) {
    return __builtin_hypot(value.re, value.im);
  }
  static KS_INLINE double size_of(double value) { return absolute(value); }
  static KS_INLINE double size_of(Parts<double> value) {
    return absolute(value.re) + absolute(value.im);
  }

  static Coefficient sized(Element value) {
    if constexpr (Ring::is_float) return {value, modulus(value)};
    else return {value};
  }

  KS_INLINE void add_multiple(Coefficient* __restrict target, const Coefficient* __restrict source,
                              const Coefficient factor, i64 length) const {
    const Ring ring = ring_;
    for (i64 i = 0; i < length; ++i) {
      target[i].value = ring.mul_add(factor.value, source[i].value, target[i].value);
      if constexpr (Ring::is_float) target[i].size += factor.size * source[i].size;
    }
  }

  // Adds the source times the form, both in the first `modes` variables, to a target of this
  // degree.
  void multiply(Coefficient* target, const Coefficient* source, int degree, int modes) const {
    if (count(degree, modes) > 4096) call_.poll();
    for (; modes > 1 && degree > 1; --degree) {
      // What has the last variable follows all that lacks it, in the source's order.
      const i64 lacking = count(degree, modes - 1), lacking_before = count(degree - 1, modes - 1);
      add_multiple(target + lacking, source, form_[modes - 1], lacking_before);
      multiply(target, source, degree, modes - 1);
      target += lacking, source += lacking_before;
    }
    if (degree == 1) add_multiple(target, form_, *source, modes);
    else add_multiple(target, source, form_[0], 1);
  }

  void pick(const Coefficient* layer, bool has_underflowed) const {
    const i64* pattern = call_.array<const i64>("patterns");
    const Element* const factorials = call_.array<const Element>("factorials");
    Element* const values = call_.array<Element>("values");
    double* const errors = call_.array<double>("errors");
    const double trigger = *call_.array<const double>("trigger");
    const double floor = has_underflowed ? *call_.array<const double>("underflow") : 0;
    i64 doubts = 0;
    for (i64 item = 0, items = call_.integer("values"); item < items; ++item, pattern += modes_) {
      call_.poll();
      // Before it come the monomials with a lower power of the last variable in which they differ.
      i64 place = 0, degree = 0;
      std::conditional_t<Ring::is_float, double, Element> ways;
      if constexpr (Ring::is_float) ways = 1;
      else ways = ring_.one();
      for (int mode = 0; mode < modes_; ++mode) {
        place += count(degree + pattern[mode], mode + 1) - count(degree, mode + 1);
        degree += pattern[mode];
        if constexpr (Ring::is_float)
          ways *= *reinterpret_cast<const double*>(factorials + pattern[mode]);
        else if (pattern[mode] > 1) ways = ring_.mul(ways, factorials[pattern[mode]]);
      }
      if constexpr (Ring::is_float) {
        values[item] = ring_.mul(layer[place].value, Element{ways});
        const double error = (0x1p-52 * layer[place].size + floor) * ways,
                     size = size_of(values[item]);
        if (!(error <= trigger * size && size < 1e305)) errors[item] = error, ++doubts;
      } else {
        values[item] = ring_.mul(layer[place].value, ways);
      }
    }
    *call_.array<i64>("doubts") = doubts;
  }

  const Call& call_;
  const Ring ring_;
  const int degree_, modes_;
  const i64* const counts_;
  Coefficient* const form_;
};

}  // namespace

void layers(Call& call) {
  with_double_ring(call,
                   [&](auto ring) { Layers<decltype(ring.scalar)>(call, ring.scalar).run(); });
}

}  // namespace KS_TARGET
