// P_n and its gradient by the direct route: depth first through the passes, down to the leaves.
#include "leaf.h"

namespace KS_TARGET {
namespace {

template <class Ring, bool Signs>
class Sweep {
 public:
  using Element = typename Ring::Element;
  using Tables = const Element* const[3];
  using Derivatives = Element* const[3];

  Sweep(Call& call, const Ring& ring, bool differentiating)
      : ring_(ring),
        call_(call),
        counts_(call.array<const i64>("counts")),
        elements_(counts_[0] + counts_[1] + counts_[2]),
        leaf_bits_(call.integer("leaf_bits")),
        leaf_elements_(call.integer("leaf_elements")),
        depth_(call.integer("passes")),
        binomials_(call.array<const i64>("binomials")),
        zeros_(call.take<Element>(zero_count)),
        levels_(call.take<Level>(depth_)),
        leaf_(call, ring,
              {table(0, leaf_elements_), table(1, leaf_elements_), table(2, leaf_elements_)},
              zeros_) {
    std::memset(zeros_, 0, zero_count * sizeof(Element));
    const i64* plan = call.array<const i64>("passes");  // rows of (folded, expanded)
    i64 most_expanded = 0;
    for (int level = 0; level < depth_; ++level) {
      most_expanded = greater(most_expanded, plan[2 * level + 1]);
    }
    Element* tile = depth_ ? call.take<Element>(Step::tile_stride << most_expanded) : nullptr;
    for (int level = 0, left = elements_; level < depth_; ++level) {
      const int expanded = plan[2 * level + 1], below = left - plan[2 * level] - expanded;
      Level& at = *new (levels_ + level) Level;
      for (int side = 0; side < 3; ++side) {
        at.passes[side] = Step(call, table(side, left), table(side, below), expanded, tile, zeros_,
                               side ? at.passes : nullptr);
        const i64 size = at.passes[side].child_stride << expanded;
        at.children[side] = call.take<Element>(size);
        if (differentiating) at.derivatives[side] = call.take<Element>(size);
      }
      left = below;
    }
  }

  // Adds the call's tasks to the total, or their gradient to `derivatives` if given.
  void run(Tables& inputs, Derivatives& derivatives, Total<Ring>& total) {
    for (int side = 0; side < 3; ++side) {
      leaf_.inputs[side] = inputs[side], leaf_.by_inputs[side] = derivatives[side];
    }
    descend(0, 0, inputs, derivatives, total);
  }

  i64 side_length(int side) const {
    return binomials_[elements_ * binomial_stride + counts_[side]];
  }

 private:
  // Adds the call's tasks under `node`.
  void descend(int level, u64 node, Tables& tables, Derivatives& derivatives, Total<Ring>& total) {
    if (level == depth_) {
      call_.poll();
      const i64 next = depth_ ? levels_[depth_ - 1].passes[0].child_stride : 0;
      const i64 all = i64(1) << (leaf_elements_ - leaf_bits_), before = node * all;
      const typename Leaf<Ring, Signs>::Tasks tasks{greater<i64>(0, call_.first_task - before),
                                                    lesser(all, call_.end_task - before), all};
      if (derivatives[0]) leaf_.differentiate(tables, tasks, is_odd_set(node), derivatives);
      else total.add(ring_, leaf_.sum(tables, tasks, next), is_odd_set(node));
      return;
    }
    Level& at = levels_[level];
    const Step& pass = at.passes[0];
    const int below = pass.child.elements - leaf_bits_, bits = pass.folded + pass.expanded;
    const u64 first = greater<u64>(node << bits, call_.first_task >> below);
    const u64 end = lesser<u64>((node + 1) << bits, ((call_.end_task - 1) >> below) + 1);
    for (u64 next = first; next < end;) {
      const u64 point = next >> pass.expanded;
      for (int side = 0; side < 3; ++side) {
        Step& step = at.passes[side];
        step.down(ring_, point, tables[side], at.children[side]);
        if (derivatives[0]) clear(at.derivatives[side], step.child_stride << pass.expanded);
      }
      for (; next < end && next >> pass.expanded == point; ++next) {
        Element *children[3], *by_child[3] = {};
        for (int side = 0; side < 3; ++side) {
          const i64 offset = (next - (point << pass.expanded)) * at.passes[side].child_stride;
          children[side] = at.children[side] + offset;
          if (derivatives[0]) by_child[side] = at.derivatives[side] + offset;
        }
        descend(level + 1, next, {children[0], children[1], children[2]}, by_child, total);
      }
      if (!derivatives[0]) continue;
      for (int side = 0; side < 3; ++side) {
        at.passes[side].up(ring_, point, at.derivatives[side], derivatives[side]);
      }
    }
  }

  using Step = Pass<Ring, Signs>;
  static constexpr i64 zero_count = Step::chunk;  // which is above a block's longest run

  struct Level {
    Step passes[3];
    Element *children[3], *derivatives[3] = {};
  };

  DegreeTable table(int side, int left) const {
    return DegreeTable(binomials_, counts_[side], elements_ - left, left, left == leaf_elements_);
  }

  static void clear(Element* data, i64 count) { std::memset(data, 0, count * sizeof(Element)); }

  const Ring ring_;
  Call& call_;
  const i64* counts_;
  int elements_, leaf_bits_, leaf_elements_, depth_;
  const i64* binomials_;
  Element* zeros_;
  Level* levels_;
  Leaf<Ring, Signs> leaf_;
};

void sweep_items(Call& call, bool differentiating) {
  with_machine_ring(call, [&](auto ring) {
    using Ring = decltype(ring);
    using Element = typename Ring::Element;
    with_signs<Ring>(call.integer("signs"), [&](auto signs) {
      Sweep<Ring, signs()> sweep(call, ring, differentiating);
      const i64 y_start = sweep.side_length(0), z_start = y_start + sweep.side_length(1);
      Element* out = call.array<Element>("out");
      for (i64 item = call.first_item; item < call.end_item; ++item) {
        const Element* const tables[3] = {call.row<Element>("x", item),
                                          call.row<Element>("y", item),
                                          call.row<Element>("z", item)};
        Total<Ring> total;
        if (differentiating) {
          sweep.run(tables, {out, out + y_start, out + z_start}, total);
          out += z_start + sweep.side_length(2);
        } else {
          sweep.run(tables, {}, total);
          const auto sum = ring.across(total.result(ring));
          *out++ = sum.value;
          *out++ = sum.size;
        }
      }
    });
  });
}

}  // namespace

void direct(Call& call) { sweep_items(call, false); }
void gradient(Call& call) { sweep_items(call, true); }

}  // namespace KS_TARGET
