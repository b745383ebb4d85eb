// The hafnian's sieve.
#include "contractions.h"

namespace KS_TARGET {

void hafnian(Call& call) {
  with_double_ring(call, [&](auto ring) {
    using Ring = decltype(ring);
    Contractions<Ring> contractions(call, ring);
    auto* out = call.array<Sum<typename Ring::Scalar>, typename Ring::Element>("out");
    for_task_lanes(
        call, ring, [&](const auto& lanes) { return contractions.sum(lanes); },
        [&](i64 item, auto sum) { out[item] = sum; });
  });
}

}  // namespace KS_TARGET
