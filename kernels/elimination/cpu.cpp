// A loop hafnian in characteristic 2, which is a Pfaffian; EliminationJob in
// kronscale_gpu/jobs/elimination/job.py.
#include "../common/lanes.h"

namespace KS_TARGET {
namespace {

using Ring = Lanes<Binary, u64>;

// Modulo 2 every entry is 0 or 1, so the ring's constants are never used.
class Pfaffian {
 public:
  explicit Pfaffian(Call& call)
      : call_(call),
        ring_(*call.array<const RingConstants, u64>("constants")),
        order_(call.integer("order")),
        lower_(call.take<u64>(order_ * (order_ - 1) / 2)),
        by_partner_(call.take<u64>(order_)) {}

  u64 evaluate(const u64* loops) {
    std::memcpy(lower_, loops + order_, order_ * (order_ - 1) / 2 * sizeof(u64));
    for (i64 i = 1; i < order_; ++i) add_multiple(row(i), loops, loops[i], i);
    u64 value = 1;
    for (i64 last = order_ - 1; last > 0; last -= 2) {
      call_.poll();
      i64 partner = last - 1;
      while (partner >= 0 && !row(last)[partner]) --partner;
      if (partner < 0) return 0;
      exchange(partner, last - 1);
      const u64 pivot = row(last)[last - 1], inverse = inverse_of(pivot);
      value = product(value, pivot);
      for (i64 i = 0; i < last - 1; ++i) by_partner_[i] = product(row(last - 1)[i], inverse);
      for (i64 i = 1; i < last - 1; ++i) {
        add_multiple(row(i), row(last), by_partner_[i], i);
        add_multiple(row(i), by_partner_, row(last)[i], i);
      }
    }
    return value;
  }

 private:
  u64* row(i64 i) const { return lower_ + i * (i - 1) / 2; }
  u64& entry(i64 i, i64 j) const { return row(greater(i, j))[lesser(i, j)]; }

  u64 product(u64 a, u64 b) const {
    return a <= 1 || b <= 1 ? a * b : ring_.mul(Ring::splat(a), Ring::splat(b))[0];
  }

  // In a field of 2^k elements it is the power 2^k - 2.
  u64 inverse_of(u64 element) const {
    u64 inverse = 1;
    for (int bit = 1; bit < 64 - ring_.shift; ++bit)
      inverse = product(inverse, element = product(element, element));
    return inverse;
  }

  // Exchanges two vertices, of which the second is the last but one.
  void exchange(i64 first, i64 second) const {
    for (i64 i = 0; first != second && i <= second + 1; ++i) {
      if (i != first && i != second) std::swap(entry(i, first), entry(i, second));
    }
  }

  void add_multiple(u64* target, const u64* source, u64 factor, i64 count) const {
    const Ring ring = ring_;
    for (i64 i = 0; factor && i < count; i += Ring::width) {
      Ring::Value term = ring.load(source + i, count - i);
      if (factor != 1) term = ring.mul(Ring::splat(factor), term);
      ring.store(target + i, ring.load(target + i, count - i) ^ term, count - i);
    }
  }

  const Call& call_;
  const Ring ring_;
  const i64 order_;
  u64 *const lower_, *const by_partner_;
};

}  // namespace

void elimination(Call& call) {
  Pfaffian pfaffian(call);
  for (i64 item = call.first_item; item < call.end_item; ++item) {
    *call.row<u64>("out", item - call.first_item) =
        pfaffian.evaluate(call.row<const u64>("entries", item));
  }
}

}  // namespace KS_TARGET
