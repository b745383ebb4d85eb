// A sparse factor on the middle axis of an array; SparseJob in kronscale_gpu/jobs/sparse/job.py.
#include "../common/doubts.h"
#include "rows.h"

namespace KS_TARGET {

void sparse(Call& call) {
  with_machine_ring(call, [&](auto ring) {
    using Ring = decltype(ring);
    using Element = typename Ring::Element;
    const i64 rows = call.integer("rows"), columns = call.integer("columns");
    const i64 inner = call.integer("inner"), span = call.integer("span");
    const SparseRows<Element, i64> factor = {call.array<const i64>("starts"),
                                             call.array<const i64>("indices"),
                                             call.array<const Element>("entries")};
    const Element* const source = call.array<const Element>("source");
    Element* const target = call.array<Element>("target");
    const i64 end = lesser(call.end_task * span, call.integer("outer") * rows);
    typename Ring::Value probe{};
    std::feclearexcept(FE_UNDERFLOW);
    for (i64 line = call.first_task * span, count; line < end; line += count) {
      call.poll();
      const i64 outer = line / rows, row = line % rows;
      count = lesser(span, lesser(end - line, rows - row));
      apply_sparse(ring, factor, row, row + count, inner, source + outer * columns * inner,
                   target + outer * rows * inner);
      if constexpr (Ring::is_float)
        probe = probed(ring, target + line * inner, count * inner, probe);
    }
    Element sum = ring.across(Sum<Ring>{probe}).value;
    if (Ring::is_float && std::fetestexcept(FE_UNDERFLOW))
      sum = ring.scalar.add(sum, ring.scalar.one());
    *call.array<Element>("out") = sum;
  });
}

}  // namespace KS_TARGET
