// Grows a path greedily. When it is stuck, it rotates (Posa) or, if arcs are one-way, is cut back.
// It ends only with a walk that is long enough.
#include "../backtracking/path.h"

namespace KS_TARGET {
namespace {

// Picks, of the first few free neighbours, one with the fewest ways on.
int next_vertex(const Call& call, const Path& path, Random& random) {
  int best = nobody, fewest = 0, looked_at = 0;
  for (int vertex : path.arcs.from(path.end())) {
    if (path.place(vertex) != nobody) continue;
    call.spend(10 + 2 * path.arcs.degree(vertex));
    int ways = 0;
    for (int other : path.arcs.from(vertex)) ways += path.place(other) == nobody;
    ways = 8 * ways + random.below(8);
    if (best == nobody || ways < fewest) best = vertex, fewest = ways;
    if (++looked_at == 8) break;
  }
  return best;
}

}  // namespace

void rotations(Call& call) {
  use_budget(call);
  Path path(call);
  Random random(call);
  const bool is_directed = call.integer("is_directed");
  for (i64 stuck = 0; !path.record.is_enough();) {
    if (!path.size()) path.push(random.below(path.arcs.count));
    const int degree = path.arcs.degree(path.end());
    call.spend(30 + 3 * degree);
    if (const int next = next_vertex(call, path, random); next != nobody) {
      path.push(next), stuck = 0;
    } else if (is_directed || !degree || ++stuck > 20ll * path.size()) {
      int cut = 1;  // with a heavy tail
      while (cut < path.size() && random.below(3)) cut *= 2;
      for (cut = lesser<int>(path.size(), cut + random.below(cut)); cut--;) path.pop();
    } else {
      const int pivot = path.arcs.from(path.end()).first[random.below(degree)];
      path.reverse_from(random.below(10) ? path.place(pivot) + 1 : 0);
    }
  }
}

}  // namespace KS_TARGET
