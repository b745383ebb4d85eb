// Float permanents of orders 2 to 4, expanded by minors, with a matrix in each lane; see
// counts/permanent/minors.py.
#include <cfloat>

#include "../common/lanes.h"

namespace KS_TARGET {
namespace {

template <int Order, class Ring, class Value>
KS_INLINE Value expand(const Ring& ring, const Value* entries) {
  auto minor = [&](int row, int i, int j) KS_INLINE_LAMBDA {  // of this row and the next
    const Value* const top = entries + row * Order;
    return ring.mul_add(top[i], top[Order + j], ring.mul(top[j], top[Order + i]));
  };
  if constexpr (Order == 2) return minor(0, 0, 1);
  Value sum = {};
  KS_UNROLL
  for (int i = 0; i < 3; ++i) {
    const int j = (i + 1) % 3, k = (i + 2) % 3;
    if constexpr (Order == 3) sum = ring.mul_add(entries[i], minor(1, j, k), sum);
    if constexpr (Order == 4) {
      sum = ring.mul_add(minor(0, i, 3), minor(2, j, k), sum);
      sum = ring.mul_add(minor(0, j, k), minor(2, i, 3), sum);
    }
  }
  return sum;
}

template <int Bit = 1, class Mask>
KS_INLINE bool are_all_set(Mask mask) {
  if constexpr (Bit == lanes_of<Mask>) return mask[0];
  else return are_all_set<2 * Bit>(mask & shuffle<FlipBit<Bit>>(mask, mask));
}

// Returns the value, and sets its error. What underflows is off by less than `tiny`, and then
// multiplied by other entries.
template <int Order, template <class> class Arithmetic, class Word, class Value, class Float>
KS_INLINE Value with_error(const Value* entries, Float epsilon, Float tiny, Word& error) {
  Word sizes[Order * Order], reach = Word{} + 1;
  KS_UNROLL
  for (int i = 0; i < Order * Order; ++i) reach += sizes[i] = size_of(entries[i]);
  error = expand<Order>(Real<Word>({}), sizes) * (Order * epsilon) + reach * reach * tiny;
  return expand<Order>(Arithmetic<Word>({}), entries);
}

template <int Order, template <class> class Arithmetic>
class Expansions {
  using Ring = Lanes<Arithmetic, double>;
  using Element = typename Ring::Element;
  using Value = typename Ring::Value;
  using Word = typename Ring::Word;
  static constexpr int width = Ring::width, count = Order * Order, parts = 1 + Ring::split;

 public:
  explicit Expansions(const Call& call)
      : values_(call.array<Element>("values")),
        errors_(call.array<double>("errors")),
        doubts_(call.array<i64>("doubts")),
        trigger_(*call.array<const double>("trigger")) {}

  void run(const Call& call) const {
    const i64 items = call.integer("values");
    const void* const matrices = call.bytes("matrices");
    const bool is_single = call.integer("is_single");
    Element widened[width * count];
    auto visit = [&](i64 first, int lanes) KS_INLINE_LAMBDA {
      if (is_single)
        widen(static_cast<const float*>(matrices) + first * count * parts, lanes, widened);
      evaluate(is_single ? widened : static_cast<const Element*>(matrices) + first * count, first,
               lanes);
    };
    const i64 whole = items / width * width;
    for (i64 first = 0; first < whole; first += width) call.poll(), visit(first, width);
    if (whole < items) visit(whole, items - whole);
  }

 private:
  static KS_INLINE void widen(const float* from, int lanes, Element* to) {
    typedef float Singles __attribute__((vector_size(vector_bytes / 2)));
    double* const target = reinterpret_cast<double*>(to);
    for (int i = 0; lanes < width && i < lanes * count * parts; ++i) target[i] = from[i];
    if (lanes < width) return;
    KS_UNROLL
    for (int i = 0; i < width * count * parts; i += width) {
      Singles singles;
      std::memcpy(&singles, from + i, sizeof singles);
      const Word doubles = __builtin_convertvector(singles, Word);
      std::memcpy(target + i, &doubles, sizeof doubles);
    }
  }

  static KS_INLINE void load(const Element* matrices, int lanes, Value* entries) {
    if constexpr (Order == 2 && !Ring::split) {
      if (lanes == width) {  // Each round of unzipping takes a bit off the entry's number.
        const Word a = Ring::load(matrices), b = Ring::load(matrices + width);
        const Word c = Ring::load(matrices + 2 * width), d = Ring::load(matrices + 3 * width);
        unzip_column(shuffle<Unzip<0>>(a, b), shuffle<Unzip<0>>(c, d), entries);
        unzip_column(shuffle<Unzip<1>>(a, b), shuffle<Unzip<1>>(c, d), entries + 1);
        return;
      }
    }
    KS_UNROLL
    for (int at = 0; at < count; at += width) {
      Value block[width];
      KS_UNROLL
      for (int lane = 0; lane < width; ++lane) {
        block[lane] = Ring::load(matrices + lesser(lane, lanes - 1) * count + at, count - at);
      }
      Ring::transpose(block);
      KS_UNROLL
      for (int i = 0; i < width; ++i) entries[at + i] = block[i];
    }
  }

  static KS_INLINE void unzip_column(Word first, Word second, Word* column) {
    column[0] = shuffle<Unzip<0>>(first, second), column[2] = shuffle<Unzip<1>>(first, second);
  }

  KS_INLINE void evaluate(const Element* matrices, i64 first, int lanes) const {
    Value entries[round_up(count, width)];
    load(matrices, lanes, entries);
    Word errors;
    const Value values = with_error<Order, Arithmetic>(entries, DBL_EPSILON, 1e-300, errors);
    Ring::store(values_ + first, values, lanes);
    // A value that overflows has an infinite size, and so an infinite error.
    const auto is_sure = errors < trigger_ * size_of(values);
    if (are_all_set(is_sure)) return;
    for (int lane = 0; lane < lanes; ++lane) {
      if (!is_sure[lane]) retry(matrices + lane * count, first + lane);
    }
  }

  // The value is zero if no term is without a zero. Or else long doubles may keep enough digits.
  KS_OUTLINE void retry(const Element* matrix, i64 item) const {
    const double* const given = reinterpret_cast<const double*>(matrix);
    double pattern[count], probe = 0;
    for (int i = 0; i < count; ++i)
      pattern[i] = size_of(matrix[i]) != 0, probe += 0 * size_of(matrix[i]);
    if (expand<Order>(Real<double>({}), pattern) + probe == 0) return void(values_[item] = {});
    typename Arithmetic<long double>::Value entries[count];
    for (int i = 0; i < count * parts; ++i) reinterpret_cast<long double*>(entries)[i] = given[i];
    long double error;
    const auto value = with_error<Order, Arithmetic>(entries, LDBL_EPSILON, 1e-300L, error);
    if constexpr (Ring::split) values_[item] = {double(value.re), double(value.im)};
    else values_[item] = value;
    if (!(error < trigger_ * size_of(value) && size_of(value) < 1e305))
      errors_[item] = error, ++*doubts_;
  }

  Element* const values_;
  double* const errors_;  // zeros, but for the values in doubt
  i64* const doubts_;
  const double trigger_;
};

}  // namespace

void minors(Call& call) {
#ifdef KS_BINARY_ONLY
  call.fail("this kernel is not built for the ring");
#else
  with_constant<2, 4>(call.integer("order"), [&](auto order) {
    if (call.is_ring("float64")) Expansions<order(), Real>(call).run(call);
    else Expansions<order(), Complex>(call).run(call);
  });
#endif
}

}  // namespace KS_TARGET
