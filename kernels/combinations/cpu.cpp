// Linear combinations of rows: target = matrix @ rows. An item is a row of the target, and a task
// is a column. The rows begin at the `starts` of one array. `kinds` marks the matrix's entries that
// need no product.
#include "../common/lanes.h"

namespace KS_TARGET {
namespace {

enum Kind : signed char { zero, one, minus_one, general };  // as in backends/combinations.py

template <class Ring, class Update, class Element = typename Ring::Element>
KS_INLINE void update_run(const Ring ring, const Element* from, Element* to, i64 count,
                          Update update) {
  i64 i = 0;
  for (; i + 4 * Ring::width <= count; i += 4 * Ring::width) {
    KS_UNROLL
    for (int step = 0; step < 4; ++step) {
      const i64 at = i + step * Ring::width;
      ring.store(to + at, update(ring.load(to + at), ring.load(from + at)));
    }
  }
  for (; i < count; i += Ring::width) {
    const i64 rest = count - i;
    ring.store(to + i, update(ring.load(to + i, rest), ring.load(from + i, rest)), rest);
  }
}

}  // namespace

void combinations(Call& call) {
  with_ring(call, [&](const auto ring) {
    using Ring = std::remove_const_t<decltype(ring)>;
    using Element = typename Ring::Element;
    using Value = typename Ring::Value;
    constexpr i64 run = 2048 / sizeof(Element);  // A run of every row stays in the cache.
    const Element* rows = call.array<const Element>("rows");
    const i64* starts = call.array<const i64>("starts");
    const Element* matrix = call.array<const Element>("matrix");
    const Kind* kinds = call.array<const Kind>("kinds");
    Element* target = call.array<Element>("target");
    const i64 row_count = call.integer("starts"), target_stride = call.integer("target_stride");
    for (i64 first = 0; first < call.end_task; first += run) {
      const i64 count = lesser(run, call.end_task - first);
      for (i64 item = call.first_item; item < call.end_item; ++item) {
        Element* to = target + item * target_stride + first;
        std::memset(to, 0, count * sizeof(Element));
        for (i64 row = 0, entry = item * row_count; row < row_count; ++row, ++entry) {
          const Element* from = rows + starts[row] + first;
          if (kinds[entry] == one) {
            update_run(ring, from, to, count, [=](Value sum, Value v) { return ring.add(sum, v); });
          } else if (kinds[entry] == minus_one) {
            update_run(ring, from, to, count, [=](Value sum, Value v) { return ring.sub(sum, v); });
          } else if (kinds[entry] == general) {
            const Value factor = Ring::splat(matrix[entry]);
            update_run(ring, from, to, count,
                       [=](Value sum, Value v) { return ring.mul_add(factor, v, sum); });
          }
        }
      }
    }
  });
}

}  // namespace KS_TARGET
