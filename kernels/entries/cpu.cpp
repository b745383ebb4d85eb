// Compares a sum of rank-one terms with P_d; EntriesJob in kronscale_gpu/jobs/entries/job.py.
#include "../common/lanes.h"

namespace KS_TARGET {
namespace {

template <class Ring>
bool differs(Call& call, const Ring ring) {
  using Element = typename Ring::Element;
  const i64 side = call.integer("side"), rank = call.integer("rank");
  const i64 vectors = (side + Ring::width - 1) / Ring::width;
  const i64* masks = call.array<const i64>("masks");
  const i64 all = masks[side - 1] | (masks[side - 1] - 1);
  const Element* w = call.array<const Element>("w");
  auto* sums = call.take<typename Ring::Wide>(vectors);
  for (i64 a = call.first_task; a < call.end_task; ++a) {
    for (i64 b = 0; b < side; ++b) {
      call.poll();
      const Element *u = call.row<const Element>("u", a), *v = call.row<const Element>("v", b);
      std::memset(sums, 0, vectors * sizeof *sums);
      for (i64 term = 0; term < rank; ++term) {
        if (!u[term] || !v[term]) continue;
        const auto factor = Ring::splat(ring.scalar.mul(u[term], v[term]));
        for (i64 i = 0, c = 0; i < vectors; ++i, c += Ring::width) {
          sums[i] =
              ring.fold(ring.mul_add(factor, Ring::load(w + term * side + c, side - c), sums[i]));
        }
      }
      for (i64 i = 0, c = 0; i < vectors; ++i) {
        const auto found = ring.narrow(sums[i]);
        for (int lane = 0; lane < Ring::width && c < side; ++lane, ++c) {
          const bool is_partition = (masks[a] | masks[b] | masks[c]) == all;
          if (Ring::get(found, lane) != (is_partition ? ring.scalar.one() : 0)) return true;
        }
      }
    }
  }
  return false;
}

}  // namespace

void entries(Call& call) {
  with_double_ring(call, [&](auto ring) {
    using Ring = decltype(ring);
    if constexpr (Ring::is_float) call.fail("this kernel is not built for the ring");
    else *call.array<typename Ring::Element>("out") = differs(call, ring);
  });
}

}  // namespace KS_TARGET
