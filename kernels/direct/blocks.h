// The moves between a table stored by degree and dense blocks of vectors. From the lowest up, the
// elements number a block's vectors, their lanes, and the blocks.
#pragma once

#include "passes.h"

namespace KS_TARGET {

// Fetches a table's cache lines in the order of its blocks, which no processor could guess.
struct Lookahead {
  const char* table;
  const int* line;

  template <int Bytes>
  KS_INLINE void fetch() {
    KS_UNROLL
    for (int i = 0; i < Bytes / 64; ++i) __builtin_prefetch(table + *line++, 0, 2);
  }
};

// The lanes are transformed on the way, so that no later step shuffles.
template <class Ring, bool Signs>
class Blocks {
 public:
  using Element = typename Ring::Element;
  using Value = typename Ring::Value;
  static constexpr int most_bytes = 16 << 10;  // half of a first-level cache
  static constexpr int most_bits = __builtin_ctz(most_bytes / sizeof(Value));

  const int bits, count;

  Blocks(Call& call, const Ring& ring, const DegreeTable& table, const Element* zeros)
      : bits(lesser(most_bits, greater(0, table.elements - Ring::lane_bits))),
        count(1 << greater(0, table.elements - Ring::lane_bits - bits)),
        ring_(ring),
        zeros_(zeros),
        stored_(table.size),
        places_(call.take<int>(1 << bits)),
        runs_(call.take<int[Ring::width]>(count * (bits + 1))),
        first_lines_(call.take<int*>(count)) {
    int placed[most_bits + 1];
    for (int degree = 0; degree <= bits; ++degree) {
      placed[degree] = first_places_[degree];
      first_places_[degree + 1] = placed[degree] + table.binomials[bits * binomial_stride + degree];
      for (int i = 0; i < count * Ring::width; ++i) {
        runs_[i / Ring::width * (bits + 1) + degree][i % Ring::width] =
            table.stream(bits, degree, i);
      }
    }
    for (int subset = 0; subset < 1 << bits; ++subset)
      places_[placed[count_bits(subset)]++] = subset;
    list_lines(call, table);
  }

  // Starts fetching at a block of this table or, past its last, of the following table.
  Lookahead ahead(int block, const Element* table, const Blocks& next,
                  const Element* following) const {
    if (block < count) return {reinterpret_cast<const char*>(table), first_lines_[block]};
    return {reinterpret_cast<const char*>(following), next.first_lines_[block & (count - 1)]};
  }

  KS_OUTLINE Lookahead scatter(int block, const Element* table, const Element* input,
                               Value* __restrict dense, Lookahead ahead) const {
    const Ring ring = ring_;
    for (int degree = 0; degree <= bits; ++degree) {
      const int* const run = runs_[block * (bits + 1) + degree];
      const Element* from[Ring::width];
      KS_UNROLL
      for (int lane = 0; lane < Ring::width; ++lane) {
        from[lane] = run[lane] < 0 ? zeros_ : place(run[lane], table, input);
      }
      const int* const places = places_ + first_places_[degree];
      auto step = [&](i64 i, int filled) KS_INLINE_LAMBDA {
        Value values[Ring::width];
        KS_UNROLL
        for (int lane = 0; lane < Ring::width; ++lane)
          values[lane] = ring.load(from[lane] + i, filled);
        butterfly<Signs, Ring::lane_bits>(ring, values);
        ring.transpose(values);
        KS_UNROLL
        for (int j = 0; j < Ring::width; ++j) {
          if (j < filled) dense[places[i + j]] = values[j];
        }
      };
      const i64 length = first_places_[degree + 1] - first_places_[degree];
      i64 i = 0;
      for (; i + Ring::width <= length; i += Ring::width) {
        ahead.template fetch<Ring::width * sizeof(Value) / 2>();
        step(i, Ring::width);
      }
      if (i < length) step(i, length - i);
    }
    return ahead;
  }

  // Applies the transpose of scatter, adding into the table.
  void gather(int block, const Value* dense, Element* table, Element* input) const {
    const Ring ring = ring_;
    for (int degree = 0; degree <= bits; ++degree) {
      const int* const run = runs_[block * (bits + 1) + degree];
      const int first = first_places_[degree], length = first_places_[degree + 1] - first;
      for (int i = 0; i < length; i += Ring::width) {
        const int filled = lesser(Ring::width, length - i);
        Value values[Ring::width] = {};
        for (int j = 0; j < filled; ++j) values[j] = dense[places_[first + i + j]];
        ring.transpose(values);
        butterfly<Signs, Ring::lane_bits>(ring, values);
        for (int lane = 0; lane < Ring::width; ++lane) {
          if (run[lane] < 0) continue;
          Element* to = place(run[lane], table, input) + i;
          ring.store(to, ring.add(ring.load(to, filled), values[lane]), filled);
        }
      }
    }
  }

 private:
  template <class Pointer>
  KS_INLINE Pointer place(int run, Pointer table, Pointer input) const {
    return run < stored_ ? table + run : input + (run - stored_);
  }

  void list_lines(Call& call, const DegreeTable& table) {
    constexpr int per_line = 64 / sizeof(Element);
    const int elements = lesser(table.elements, bits + Ring::lane_bits);
    const int spare = 2 * (sizeof(Value) << bits) / 64;  // for a lookahead that overshoots
    int* line = call.take<int>(table.size / per_line + spare);
    for (int block = 0; block < count; ++block) {
      first_lines_[block] = line;
      for (int degree = 0; degree <= elements; ++degree) {
        const i64 first = table.stream(elements, degree, block);
        if (first < 0 || first >= stored_) continue;
        const i64 end = first + table.binomials[elements * binomial_stride + degree];
        for (i64 i = round_up(first, per_line); i < end; i += per_line)
          *line++ = i * sizeof(Element);
      }
    }
    std::memset(line, 0, spare * sizeof(int));
  }

  const Ring ring_;
  const Element* zeros_;
  const int stored_;  // the table's size
  int* places_;       // of a block's vectors, by degree and then in colex order
  int first_places_[most_bits + 2] = {};
  int (*runs_)[Ring::width];  // for a block and a degree, where each lane reads, or -1
  int** first_lines_;
};

}  // namespace KS_TARGET
