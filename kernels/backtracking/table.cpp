// Every path, depth first: earlier stages first, then vertices with fewer ways in (Warnsdorff).
#include <numeric>
#include <tuple>

#include "path.h"

namespace KS_TARGET {

void backtracking(Call& call) {
  use_budget(call);
  Path path(call);
  const Arcs& arcs = path.arcs;
  const bool is_cycle = call.integer("is_cycle");
  const int* stages = call.array<const int>("stages");
  List<int> ways_in(arcs.count), choices(arcs.count), firsts = {0};  // a level's first choice
  List<bool> is_spent(arcs.count);  // every cycle through it has been seen
  for (int arc = 0; arc < arcs.bounds[arcs.count]; ++arc) ++ways_in[arcs.heads[arc]];
  auto rank_last_level = [&] {
    std::sort(choices.begin() + firsts.back(), choices.end(), [&](int a, int b) {
      return std::tie(stages[a], ways_in[a], a) > std::tie(stages[b], ways_in[b], b);
    });
  };
  std::iota(choices.begin(), choices.end(), 0);
  rank_last_level();
  for (int unspent = arcs.count; unspent >= path.record.least() && !path.record.is_enough();) {
    if (int(choices.size()) == firsts.back()) {
      if (!path.size()) return;
      const int vertex = path.pop();
      for (int other : arcs.from(vertex)) ++ways_in[other];
      if (is_cycle && !path.size()) is_spent[vertex] = true, --unspent;
      firsts.pop_back();
      continue;
    }
    const int vertex = choices.back();
    choices.pop_back();
    path.push(vertex);
    firsts.push_back(choices.size());
    for (int other : arcs.from(vertex)) {
      --ways_in[other];
      if (path.place(other) == nobody && !is_spent[other]) choices.push_back(other);
    }
    rank_last_level();
    call.spend(20 + 3 * arcs.degree(vertex) + 15 * (choices.size() - firsts.back()));
  }
}

}  // namespace KS_TARGET
