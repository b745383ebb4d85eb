// The upper levels of the direct route: substituting top elements in tables stored by degree.
#pragma once

#include <initializer_list>

#include "../common/lanes.h"
// These need the rings, and must not be sorted above them.
#include "../common/butterfly.h"

namespace KS_TARGET {

// The coefficients left when all but `elements` have been substituted: one run per degree, each
// in colex order and starting on a multiple of `alignment`.
struct DegreeTable {
  static constexpr int max_degree = 63;
  static constexpr int alignment = 16;

  const i64* binomials;
  int elements, lowest, highest, highest_stored;
  i64 start[max_degree + 1], size = 0;

  DegreeTable() = default;
  // The side has sets of `set_size`, and `substituted` elements are gone. The coefficients of that
  // degree are the input's first entries at every point, so a leaf does not store them: a place
  // from `size` on stands for one in the input.
  DegreeTable(const i64* binomials, int set_size, int substituted, int elements, bool is_leaf)
      : binomials(binomials),
        elements(elements),
        lowest(greater(0, set_size - substituted)),
        highest(lesser(set_size, elements)),
        highest_stored(highest - (is_leaf && substituted && highest == set_size)) {
    for (int degree = lowest; degree <= highest; ++degree) {
      start[degree] = size;
      if (degree <= highest_stored) size += round_up(length(degree), alignment);
    }
  }

  i64 length(int degree) const { return binomials[elements * binomial_stride + degree]; }

  // Finds the run of sets with `below` elements under `first` and `subset` from there up, or -1.
  i64 stream(int first, int below, u64 subset) const {
    const int degree = below + count_bits(subset);
    if (degree < lowest || degree > highest || subset >> (elements - first)) return -1;
    return start[degree] + colex_offset(binomials, first, below, subset);
  }
};

// Substitutes `folded` top elements at one given point, and the next `expanded` at all points.
// It works a chunk at a time through a tile in cache, so that each value crosses the memory bus
// once however many elements are expanded.
template <class Ring, bool Signs>
class Pass {
 public:
  using Element = typename Ring::Element;
  using Value = typename Ring::Value;
  static constexpr int max_expanded = 6;
  static constexpr i64 chunk = 4096 / sizeof(Element);
  static constexpr i64 tile_stride = chunk + DegreeTable::alignment;  // apart in the cache's sets
  static constexpr i64 ahead = 512 / sizeof(Element);
  static constexpr int together = 4;  // streams that are folded in one loop
  static constexpr i64 most_cached = (4 << 20) / sizeof(Element);  // of one side's children

  DegreeTable parent, child;
  int folded, expanded;
  i64 child_stride;

  Pass() = default;
  // The sides' passes take turns, so each after the first borrows the list of streams of `earlier`.
  Pass(Call& call, const DegreeTable& parent, const DegreeTable& child, int expanded, Element* tile,
       const Element* zeros, const Pass* earlier)
      : parent(parent),
        child(child),
        folded(parent.elements - child.elements - expanded),
        expanded(expanded),
        child_stride(child.size | DegreeTable::alignment),
        outgrows_cache_(child_stride << expanded > most_cached),
        call_(&call),
        tile_(tile),
        zeros_(zeros),
        streams_(earlier ? earlier->streams_ : call.take<Stream>(i64(1) << (folded + expanded))) {}

  void down(const Ring& ring, u64 point, const Element* from, Element* children) {
    const int fan = 1 << expanded;
    const Element* in[1 << max_expanded];
    Element *tile[1 << max_expanded], *out[1 << max_expanded];
    for (int i = 0; i < fan; ++i) tile[i] = tile_ + i * tile_stride;
    for (int degree = child.lowest; degree <= child.highest_stored; ++degree) {
      list_streams(point, degree);
      for (i64 done = 0; done < child.length(degree); done += chunk) {
        call_->poll();
        const i64 count = lesser(chunk, child.length(degree) - done);
        for (int i = 0; i < fan; ++i) {
          in[i] = fold(ring, i, from + done, count, tile[i]);
          out[i] = children + i * child_stride + child.start[degree] + done;
        }
        expand(ring, in, tile, out, count, outgrows_cache_);
      }
    }
  }

  // The transpose of down: adds into `to`, and overwrites the children.
  void up(const Ring& ring, u64 point, Element* children, Element* to) {
    const int fan = 1 << expanded;
    Element* runs[1 << max_expanded];
    for (int degree = child.lowest; degree <= child.highest_stored; ++degree) {
      list_streams(point, degree);
      for (i64 done = 0; done < child.length(degree); done += chunk) {
        call_->poll();
        const i64 count = lesser(chunk, child.length(degree) - done);
        for (int i = 0; i < fan; ++i) {
          runs[i] = children + i * child_stride + child.start[degree] + done;
        }
        expand(ring, runs, runs, runs, count, false);
        for (int i = 0; i < fan; ++i) {
          for (const Stream* stream = first_[i]; stream != first_[i + 1]; ++stream) {
            Element* target = to + stream->offset + done;
            const Stream run{0, stream->negate};
            add_streams<1>(ring, target, runs[i], &run, target, count);
          }
        }
      }
    }
  }

 private:
  struct Stream {
    i64 offset;
    bool negate;
  };

  // Lists, for each subset of the expanded elements, the parent's runs that are folded into it:
  // first those that are added, and then those that are subtracted.
  void list_streams(u64 point, int degree) {
    Stream* next = streams_;
    for (u64 low = 0; low < 1ull << expanded; ++low) {
      first_[low] = next;
      for (const int sign : {1, -1}) {
        for (u64 high = 0; high < 1ull << folded; ++high) {
          if (character<Signs>(point, high) != sign) continue;
          const i64 offset = parent.stream(child.elements, degree, high << expanded | low);
          if (offset >= 0) *next++ = {offset, sign < 0};
        }
      }
    }
    first_[1 << expanded] = next;
  }

  const Element* fold(const Ring& ring, int subset, const Element* from, i64 count, Element* sum) {
    const Stream *stream = first_[subset], *end = first_[subset + 1];
    const Element* result = zeros_;
    if (stream != end && !stream->negate) result = from + stream++->offset;
    for (; stream != end; result = sum) {
      if (end - stream >= together && stream->negate == stream[together - 1].negate) {
        add_streams<together>(ring, result, from, stream, sum, count), stream += together;
      } else {
        add_streams<1>(ring, result, from, stream++, sum, count);
      }
    }
    return result;
  }

  // Writes to `out` the sum of `before` and some streams, which have the same sign.
  template <int Count>
  static void add_streams(const Ring ring, const Element* before, const Element* from,
                          const Stream* streams, Element* out, i64 count) {
    const Element* runs[Count];
    for (int j = 0; j < Count; ++j) runs[j] = from + streams[j].offset;
    const bool negate = streams->negate;
    auto step = [&](i64 i, i64 filled) KS_INLINE_LAMBDA {
      Value sum;
      KS_UNROLL
      for (int j = 0; j < Count; ++j) {
        __builtin_prefetch(runs[j] + i + chunk, 0, 2);
        sum = j ? ring.add(sum, ring.load(runs[j] + i, filled)) : ring.load(runs[j] + i, filled);
      }
      const Value start = ring.load(before + i, filled);
      ring.store(out + i, negate ? ring.sub(start, sum) : ring.add(start, sum), filled);
    };
    i64 i = 0;
    for (; i + Ring::width <= count; i += Ring::width) step(i, Ring::width);
    if (i < count) step(i, count - i);
  }

  void expand(const Ring& ring, const Element* const* in, Element* const* tile, Element* const* out,
              i64 count, bool is_uncached) const {
    const int first = expanded > 3 ? (expanded + 1) / 2 : 0;
    if (first) stage(ring, first, 0, in, tile, count, false);
    stage(ring, expanded - first, first, first ? tile : in, out, count, is_uncached);
  }

  // Applies butterflies to `bits` of the streams' numbers, from bit `shift` up.
  KS_OUTLINE void stage(const Ring& ring, int bits, int shift, const Element* const* in,
                        Element* const* out, i64 count, bool is_uncached) const {
    with_constant<0, 3>(bits, [&](auto radix_bits) {
      for (int first = 0; first < 1 << expanded; ++first) {
        if (first >> shift & ((1 << bits) - 1)) continue;
        butterflies<radix_bits()>(ring, in + first, out + first, shift, count, is_uncached);
      }
    });
  }

  template <int Bits>
  static void butterflies(const Ring ring, const Element* const* in, Element* const* out, int shift,
                          i64 count, bool is_uncached) {
    const Element* from[1 << Bits];
    Element* to[1 << Bits];
    for (int j = 0; j < 1 << Bits; ++j) from[j] = in[j << shift], to[j] = out[j << shift];
    // Stores whole cache lines, since parts of many would crowd each other out on the way to
    // memory.
    constexpr int steps = (63 + sizeof(Value)) / sizeof(Value);
    for (i64 i = 0; i < count; i += steps * Ring::width) {
      // There are too many streams for the processor to follow by itself.
      if (shift == 0) {
        KS_UNROLL
        for (int j = 0; j < 1 << Bits; ++j) __builtin_prefetch(from[j] + i + ahead, 0, 2);
      }
      Value values[steps][1 << Bits];
      KS_UNROLL
      for (int step = 0; step < steps; ++step) {
        const i64 at = i + step * Ring::width;
        if (at + Ring::width <= count) {
          KS_UNROLL
          for (int j = 0; j < 1 << Bits; ++j) values[step][j] = ring.load(from[j] + at);
        } else {
          KS_UNROLL
          for (int j = 0; j < 1 << Bits; ++j)
            values[step][j] = ring.load(from[j] + at, greater<i64>(0, count - at));
        }
        butterfly<Signs, Bits>(ring, values[step]);
      }
      // The children's runs are padded.
      KS_UNROLL
      for (int j = 0; j < 1 << Bits; ++j) {
        KS_UNROLL
        for (int step = 0; step < steps; ++step) {
          Element* const out = to[j] + i + step * Ring::width;
          if (is_uncached) Ring::template store<true>(out, values[step][j]);
          else ring.store(out, values[step][j]);
        }
      }
    }
  }

  bool outgrows_cache_;
  Call* call_;
  Element* tile_;
  const Element* zeros_;
  Stream *streams_, *first_[(1 << max_expanded) + 1];
};

}  // namespace KS_TARGET
