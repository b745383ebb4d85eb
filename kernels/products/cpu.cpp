// Sums of products, entry by entry; ProductJob in kronscale_gpu/jobs/products/job.py.
#include "../common/lanes.h"

namespace KS_TARGET {

void products(Call& call) {
  with_double_ring(call, [&](auto ring) {
    using Ring = decltype(ring);
    using Element = typename Ring::Element;
    const i64 terms = call.integer("terms"), length = call.integer("length");
    const i64 span = call.integer("span"), end = lesser(length, call.end_task * span);
    const Element* left = call.array<const Element>("left");
    const Element* right = call.array<const Element>("right");
    Element* target = call.array<Element>("target");
    for (i64 i = call.first_task * span; i < end; i += Ring::width) {
      typename Ring::Value sum{};
      for (i64 at = i; at < terms * length; at += length) {
        sum = ring.mul_add(ring.load(left + at, end - i), ring.load(right + at, end - i), sum);
      }
      ring.store(target + i, sum, end - i);
    }
  });
}

}  // namespace KS_TARGET
