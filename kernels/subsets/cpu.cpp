// The subset programme on a levelled graph; SubsetsJob in kronscale_gpu/jobs/subsets/job.py.
#include "../common/lanes.h"
// These need the rings, and must not be sorted above them.
#include "../common/butterfly.h"
#include "../levelled/point.h"

namespace KS_TARGET {
namespace {

template <class Ring>
class Tables {
 public:
  using Element = typename Ring::Element;

  Tables(Call& call, const Ring& ring)
      : ring_(ring),
        call_(call),
        graph_{call.array<const int>("layers"),      call.array<const int>("kinds"),
               call.array<const int>("bounds"),      call.array<const int>("sources"),
               call.array<const Element>("weights"), int(call.integer("layers"))},
        binomials_(call.array<const i64>("binomials")),
        forms_(call.array<const Element>("forms")),
        variables_(call.integer("variables")),
        widest_(call.integer("widest")),
        longest_(call.integer("longest")) {
    for (Level& level : levels_) {
      level = {call.take<Element>(widest_ * longest_), call.take<bool>(widest_)};
    }
    mixed_ = call.take<Element>(longest_);
  }

  // Runs from one node of the level before the first, or from the source if `start` is negative.
  void run(int start, const int* ends, int outputs, Element* target) {
    Level previous = levels_[0], current = levels_[1];
    std::memset(previous.is_reached, 0, widest_);
    if (start >= 0) previous.is_reached[start] = true, *table(previous, start) = ring_.scalar.one();
    int size = start >= 0;
    for (int level = 0; level < graph_.levels; ++level, ++size) {
      const int *layer = graph_.layers + 3 * level, first = layer[0];
      for (int node = first; node < layer[1]; ++node) {
        call_.poll();
        current.is_reached[node - first] =
            fill(node, layer[2], size, previous, current, table(current, node - first));
      }
      std::swap(previous, current);
    }
    const i64 count = length(variables_, size - 1);
    for (int output = 0; output < outputs; ++output, target += count) {
      if (!previous.is_reached[ends[output]]) clear(target, count);
      else std::memcpy(target, table(previous, ends[output]), count * sizeof(Element));
    }
  }

 private:
  struct Level {
    Element* tables;
    bool* is_reached;  // the other tables are zero, and not stored
  };

  Element* table(Level level, int node) const { return level.tables + node * longest_; }
  i64 length(int elements, int size) const { return binomials_[elements * binomial_stride + size]; }
  static void clear(Element* table, i64 count) { std::memset(table, 0, count * sizeof(Element)); }

  static bool is_zero(const Element& element) {
    const Element zero{};
    return std::memcmp(&element, &zero, sizeof(Element)) == 0;
  }

  bool fill(int node, int first_form, int size, Level previous, Level current, Element* out) {
    const int kind = graph_.kinds[node], *bounds = graph_.bounds + 2 * node;
    if (kind == source_node) return *out = ring_.scalar.one(), true;
    const Level inputs = kind >= 0 ? previous : current;
    const i64 count = length(variables_, size - (kind >= 0));
    Element* const sum = kind >= 0 ? mixed_ : out;
    bool is_reached = false;
    for (int edge = bounds[0]; edge < bounds[2]; ++edge) {
      if (!inputs.is_reached[graph_.sources[edge]]) continue;
      if (!is_reached) clear(sum, count);
      is_reached = true;
      add_multiple(graph_.weights[edge], table(inputs, graph_.sources[edge]), count, sum);
    }
    if (is_reached && kind >= 0) {
      const Element* form = forms_ + i64(first_form + kind) * variables_;
      int lowest = 0;
      while (lowest < variables_ && is_zero(form[lowest])) ++lowest;
      clear(out, length(variables_, size));
      extend(form, lowest, variables_, size, sum, out);
    }
    return is_reached;
  }

  // out[S] += the sum over i in S of form[i] * in[S - i], on the `size`-subsets of `elements`.
  // The sets whose largest element is `top` are a run, as are those sets without it.
  void extend(const Element* form, int lowest, int elements, int size, const Element* in,
              Element* out) const {
    if (elements > 20) call_.poll();
    for (int top = greater(size - 1, lowest); top < elements; ++top) {
      Element* const run = out + length(top, size);
      if (!is_zero(form[top])) add_multiple(form[top], in, length(top, size - 1), run);
      if (size == 2) add_multiple(in[top], form, top, run);
      else if (size > 2) extend(form, lowest, top, size - 1, in + length(top, size - 1), run);
    }
  }

  KS_INLINE void add_multiple(Element factor, const Element* in, i64 count, Element* out) const {
    const auto lanes = ring_.splat(factor);
    for (i64 i = 0; i < count; i += Ring::width) {
      const auto sum =
          ring_.mul_add(lanes, ring_.load(in + i, count - i), ring_.load(out + i, count - i));
      ring_.store(out + i, sum, count - i);
    }
  }

  const Ring ring_;
  const Call& call_;
  LevelledGraph<Element> graph_;
  const i64* binomials_;
  const Element* forms_;
  int variables_;
  i64 widest_, longest_;
  Level levels_[2];
  Element* mixed_;
};

}  // namespace

void subsets(Call& call) {
  with_double_ring(call, [&](auto ring) {
    using Element = typename decltype(ring)::Element;
    Tables<decltype(ring)> programme(call, ring);
    for (i64 task = call.first_task; task < call.end_task; ++task) {
      programme.run(call.array<const int>("starts")[task], call.array<const int>("ends"),
                    call.integer("ends"), call.row<Element>("target", task));
    }
  });
}

}  // namespace KS_TARGET
