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
  template <class Float>
  static KS_INLINE auto& real_part(Float& value) {
    if constexpr (sizeof value == sizeof(double)) return value;
    else return value.re;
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

  struct Output {
    const Coefficient* coefficient;
    Element ways;  // the product of the copies' factorials
  };

  // Before a monomial come those with a lower power of the last variable in which they differ.
  KS_INLINE Output find(const Coefficient* layer, const i64* pattern,
                        const Element* factorials) const {
    Element ways = ring_.one();
    for (i64 mode = 0, degree = 0; mode < modes_; degree += pattern[mode++]) {
      layer += count(degree + pattern[mode], mode + 1) - count(degree, mode + 1);
      if constexpr (Ring::is_float) real_part(ways) *= real_part(factorials[pattern[mode]]);
      else if (pattern[mode] > 1) ways = ring_.mul(ways, factorials[pattern[mode]]);
    }
    return {layer, ways};
  }

  // Patterns come in any order, so a run of them is looked up before any is read.
  void pick(const Coefficient* layer, bool has_underflowed) const {
    constexpr int run = 64;
    const i64 *const patterns = call_.array<const i64>("patterns"), items = call_.integer("values");
    const Element* const factorials = call_.array<const Element>("factorials");
    Element* const values = call_.array<Element>("values");
    double* const errors = call_.array<double>("errors");
    const double trigger = *call_.array<const double>("trigger");
    const double floor = has_underflowed ? *call_.array<const double>("underflow") : 0;
    i64& doubts = *call_.array<i64>("doubts");
    for (i64 first = 0; first < items; first += run) {
      call_.poll();
      Output outputs[run];
      const i64 end = lesser(items, first + run);
      for (i64 item = first; item < end; ++item) {
        outputs[item - first] = find(layer, patterns + item * modes_, factorials);
        __builtin_prefetch(outputs[item - first].coefficient);
      }
      for (i64 item = first; item < end; ++item) {
        const auto [coefficient, ways] = outputs[item - first];
        values[item] = ring_.mul(coefficient->value, ways);
        if constexpr (Ring::is_float) {
          const double error = (0x1p-52 * coefficient->size + floor) * real_part(ways);
          const double size = size_of(values[item]);
          if (!(error <= trigger * size && size < 1e305)) errors[item] = error, ++doubts;
        }
      }
    }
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
