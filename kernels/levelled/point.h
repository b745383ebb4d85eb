// A levelled graph's polynomial at one point; LevelledJob in kronscale_gpu/jobs/levelled/job.py
// describes the tables.
#pragma once

namespace KS_TARGET {

enum NodeKind { constant_node = -1, source_node = -2 };  // otherwise, the node's linear form

template <class Element>
struct LevelledGraph {
  const int* layers;  // [level]: its first node, the end of them, and its first form
  const int* kinds;   // [node]
  const int* bounds;  // [node]: its edges of weight 1, then its others; and one more
  const int* sources;
  const Element* weights;
  int levels;
};

// The sum over edges of values[source]. A lane type may overload this, and the two below.
template <class Ring, class Values>
KS_INLINE typename Ring::Value plain_sum(const Ring& ring, Values values, const int* sources,
                                         int count) {
  typename Ring::Value sum{};
  for (int edge = 0; edge < count; ++edge) sum = ring.add(sum, values[sources[edge]]);
  return sum;
}

// start + the sum over edges of weight * values[source].
template <class Ring, class Values, class Element>
KS_INLINE typename Ring::Value weighted_sum(const Ring& ring, typename Ring::Value start,
                                            Values values, const int* sources,
                                            const Element* weights, int count) {
  for (int edge = 0; edge < count; ++edge) {
    start = ring.mul_add(ring.splat(weights[edge]), values[sources[edge]], start);
  }
  return start;
}

// Returns whichever of the two buffers holds the last level's nodes.
template <class Ring, class Element, class Values>
KS_INLINE Values evaluate_levels(const Ring& ring, const LevelledGraph<Element>& graph,
                                 Values forms, Values previous, Values current) {
  for (int level = 0; level < graph.levels; ++level) {
    const int *layer = graph.layers + 3 * level, first = layer[0], end = layer[1];
    for (int node = first; node < end; ++node) {
      const int kind = graph.kinds[node], *bounds = graph.bounds + 2 * node;
      const Values inputs = kind >= 0 ? previous : current;
      auto sum = plain_sum(ring, inputs, graph.sources + bounds[0], bounds[1] - bounds[0]);
      if (kind == source_node) sum = ring.one();
      if (bounds[1] < bounds[2]) {
        sum = weighted_sum(ring, sum, inputs, graph.sources + bounds[1], graph.weights + bounds[1],
                           bounds[2] - bounds[1]);
      }
      current[node - first] = kind >= 0 ? ring.mul(sum, forms[layer[2] + kind]) : sum;
    }
    const Values finished = current;
    current = previous, previous = finished;
  }
  return previous;
}

// Adds one variable's coefficients to every form's value, or subtracts them.
template <class Ring, class Element, class Values>
KS_INLINE void move_forms(const Ring& ring, const Element* coefficients, int count, bool down,
                          Values forms) {
  for (int form = 0; form < count; ++form) {
    const auto step = ring.splat(coefficients[form]);
    forms[form] = down ? ring.sub(forms[form], step) : ring.add(forms[form], step);
  }
}

}  // namespace KS_TARGET
