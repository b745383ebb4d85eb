// The scaled route, depth first over its tree; see kronscale_gpu/jobs/tree/tree.py.
#include "leaves.h"

namespace KS_TARGET {
namespace {

template <class Ring>
class Walk {
 public:
  using Element = typename Ring::Element;
  using Value = typename Ring::Value;

  Walk(Call& call, const Ring& ring)
      : call_(call),
        ring_(ring),
        n_(call.integer("n")),
        depth_(call.integer("buffers")),
        levels_(call.array<const int>("levels")),
        splits_(call.array<const Split, int>("splits")),
        rows_{call.array<const Bounds, int>("bounds"), call.array<const Element>("entries"),
              call.array<const int>("slices"), call.array<const i64>("offsets"), n_},
        signs_(call.array<const signed char>("signs")),
        weights_(call.array<const Element>("weights")),
        leaf_counts_(call.array<const i64>("leaves")),
        binomials_(call.array<const i64>("binomials")),
        leaves_(call, ring) {
    for (int level = 0; level < depth_ - 1; ++level) {
      buffers_[level] = call.take<Element>(call.array<const i64>("buffers")[level]);
    }
  }

  auto sum(const Element* x, const Element* y, const Element* z) {
    const int a = call_.integer("x_size"), b = call_.integer("y_size"), c = call_.integer("z_size");
    descend(0, {{a, b, c}, {x, y, z}, ring_.scalar.one()}, 0);
    return leaves_.finish();
  }

 private:
  // `first` is the number of the node's first leaf.
  void descend(int level, const Node<Element>& node, i64 first) {
    for (int index = levels_[level]; index < levels_[level + 1] && first < call_.end_task;
         ++index) {
      const Split& split = splits_[index];
      Node<Element> child;
      for (int side = 0; side < 3; ++side)
        child.counts[side] = node.counts[side] - split.counts[side];
      const auto [a, b, c] = child.counts;
      if ((a | b | c) < 0) continue;
      const i64 each = leaf_counts_[((level + 1) * (n_ + 1) + a) * (n_ + 1) + b];
      const i64 terms = split.end_term - split.first_term;
      const i64 end = lesser(terms, (call_.end_task - first - 1) / each + 1);
      for (i64 turn = greater<i64>(0, call_.first_task - first) / each; turn < end; ++turn) {
        const int term = split.first_term + turn;
        if (level + 1 < depth_) {
          make(child, node, term, buffers_[level], false);
          descend(level + 1, child, first + turn * each);
        } else {
          auto& queue = leaves_.queue(child.counts);
          const bool is_kept = queue.count + end - turn < Ring::width;
          make(child, node, term, leaves_.buffer(queue, is_kept), is_kept);
          leaves_.add(queue, child);
        }
      }
      first += terms * each;
    }
  }

  void make(Node<Element>& child, const Node<Element>& parent, int term, Element* buffer,
            bool is_kept) {
    const int elements = child.counts[0] + child.counts[1] + child.counts[2];
    child.weight = ring_.scalar.mul(parent.weight, weights_[term]);
    for (int side = 0; side < 3; ++side) {
      const int below = child.counts[side];
      const i64 length = binomials_[elements * binomial_stride + below];
      const Bounds row = rows_.of(term, side);
      const Element* from = parent.tables[side];
      if (row.end - row.first == 1) {
        from += rows_.offset(row.first, below);
        child.tables[side] = from;
        if (!is_kept) continue;
        std::memcpy(buffer, from, length * sizeof(Element));
      } else if (length >= strip * Ring::width) {
        combine<strip>(row, below, from, length, buffer);
      } else {
        combine<1>(row, below, from, length, buffer);
      }
      child.tables[side] = buffer;
      buffer += length;
    }
  }

  // The last strip overlaps the one before it.
  template <int Strip>
  void combine(Bounds row, int below, const Element* table, i64 length, Element* to) const {
    const Ring ring = ring_;
    const i64 span = Strip > 1 ? Strip * Ring::width : lesser<i64>(length, Ring::width);
    for (i64 next = 0; next < length; next += span) {
      const i64 first = lesser(next, length - span);
      Value sums[Strip] = {};
      for (int entry = row.first; entry < row.end; ++entry) {
        const Element* from = table + rows_.offset(entry, below) + first;
        auto update = [&](auto with) KS_INLINE_LAMBDA {
          KS_UNROLL
          for (int i = 0; i < Strip; ++i) {
            sums[i] =
                with(sums[i], ring.load(from + i * Ring::width, Strip > 1 ? Ring::width : span));
          }
        };
        if (Ring::cheap_product || !signs_[entry]) {
          const Value factor = ring.splat(rows_.entries[entry]);
          update([&](Value sum, Value value) { return ring.mul_add(factor, value, sum); });
        } else if (signs_[entry] > 0) {
          update([&](Value sum, Value value) { return ring.add(sum, value); });
        } else {
          update([&](Value sum, Value value) { return ring.sub(sum, value); });
        }
      }
      KS_UNROLL
      for (int i = 0; i < Strip; ++i) {
        ring.store(to + first + i * Ring::width, sums[i], Strip > 1 ? Ring::width : span);
      }
    }
  }

  static constexpr int strip = Ring::split || Ring::width > 8 ? 4 : 8, most_levels = 63;

  Call& call_;
  const Ring ring_;
  const int n_, depth_;  // n_ is the largest of the three sizes
  const int* levels_;
  const Split* splits_;
  const TermRows<Element> rows_;
  const signed char* signs_;  // [entry] 1 or -1 if it is that, and else 0
  const Element* weights_;
  const i64 *leaf_counts_, *binomials_;
  Leaves<Ring> leaves_;
  Element* buffers_[most_levels];
};

}  // namespace

void tree(Call& call) {
  with_ring(call, [&](auto ring) {
    using Element = typename decltype(ring)::Element;
    Walk<decltype(ring)> walk(call, ring);
    Element* out = call.array<Element>("out");
    for (i64 item = call.first_item; item < call.end_item; ++item) {
      const auto sum = walk.sum(call.row<Element>("x", item), call.row<Element>("y", item),
                                call.row<Element>("z", item));
      *out++ = sum.value;
      *out++ = sum.size;
    }
  });
}

}  // namespace KS_TARGET
