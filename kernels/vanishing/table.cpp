// Which of a batch of graphs have no matching that covers their required vertices; see
// counts/vanishing.py.
#include "../common/blossoms.h"
#include "../common/call.h"

namespace KS_TARGET {

// `edges` holds a lower triangle for each item, whose diagonal marks the optional vertices.
void vanishing(Call& call) {
  const int count = call.integer("vertices");
  Blossoms blossoms;
  for (long long item = 0; item < call.integer("vanishes"); ++item) {
    call.poll();
    const bool* const edges = call.row<const bool>("edges", item);
    call.array<bool>("vanishes")[item] = !blossoms.covers(
        count, [&](int u, int v) { return edges[u * count + v]; },
        [&](int vertex) { return edges[vertex * (count + 1)]; });
  }
}

}  // namespace KS_TARGET
