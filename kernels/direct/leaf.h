// The last elements of the direct route: a dense transform that stays in cache.
// The top ones go into the SIMD lanes on the way in, so that no later step shuffles.
#pragma once

#include "passes.h"

namespace KS_TARGET {

template <class Ring, bool Signs>
class Leaf {
 public:
  using Element = typename Ring::Element;
  using Value = typename Ring::Value;

  Leaf(Call& call, const Ring& ring, const DegreeTable& table, const Element* zeros)
      : ring_(ring), bits_(greater(0, table.elements - Ring::lane_bits)), zeros_(zeros) {
    // The dense table is cut in blocks that fit the first-level cache, a vector apart.
    block_bits_ = bits_ > radix_bits + fused_bits ? bits_ - radix_bits : bits_;
    block_stride_ = (1 << block_bits_) + 1;
    for (Value*& dense : dense_) dense = call.take<Value>(block_stride_ << (bits_ - block_bits_));

    places_ = call.take<int>(1 << bits_);
    int placed = 0;
    for (int degree = 0; degree <= bits_; ++degree) {
      runs_[degree].first = placed;
      placed += table.binomials[bits_ * binomial_stride + degree];
      for (int top = 0; top < Ring::width; ++top) {
        runs_[degree].offsets[top] = table.stream(bits_, degree, top);
      }
    }
    for (int subset = 0; subset < 1 << bits_; ++subset) {
      Run& run = runs_[count_bits(subset)];
      places_[run.first + run.length++] = subset + (subset >> block_bits_);
    }

    // With fewer elements than lane bits, the spare lanes weigh nothing.
    const Element one = ring.scalar.one(), minus_one = ring.scalar.sub(Element{}, one);
    for (int lane = 0; lane < lesser(Ring::width, 1 << table.elements); ++lane) {
      ring.set(lane_weights_, lane, is_odd_set(lane) ? minus_one : one);
    }
  }

  // The weighted sum of x * y * z over all points. Meanwhile it fetches the next leaf's tables,
  // which lie `next` elements further on.
  Sum<Ring> sum(const Element* const (&tables)[3], i64 next) {
    const int fused = lesser(fused_bits, block_bits_);
    for (int side = 0; side < 3; ++side) {
      upcoming_[side] = reinterpret_cast<const char*>(tables[side] + next);
      scatter(side, tables[side]);
    }
    Sum<Ring> sum;
    for (int block = 0; block < 1 << (bits_ - block_bits_); ++block) {
      const i64 offset = block * block_stride_;
      for (int side = 0; side < 3; ++side) transform_block(side, offset, fused);
      with_constant<0, fused_bits>(fused, [&](auto bits) {
        sum.add(ring_, products<bits()>(ring_, offset), is_odd_set(block));
      });
    }
    return sum.times(ring_, lane_weights_);
  }

  // Adds the derivatives of that sum, or subtracts them.
  void differentiate(const Element* const (&tables)[3], bool negate, Element* const (&slopes)[3]) {
    for (int side = 0; side < 3; ++side) {
      upcoming_[side] = reinterpret_cast<const char*>(slopes[side]);
      scatter(side, tables[side]);
    }
    const Value weights[2] = {lane_weights_, ring_.sub(Value{}, lane_weights_)};
    for (int block = 0; block < 1 << (bits_ - block_bits_); ++block) {
      const i64 offset = block * block_stride_;
      Value *x = dense_[0] + offset, *y = dense_[1] + offset, *z = dense_[2] + offset;
      for (int side = 0; side < 3; ++side) transform_block(side, offset, 0);
      for (int i = 0; i < 1 << block_bits_; ++i) {
        const Value weight = weights[negate ^ is_odd_set(block) ^ is_odd_set(i)];
        const Value a = x[i], b = ring_.mul(y[i], weight), c = z[i];
        x[i] = ring_.mul(b, c);
        y[i] = ring_.mul(ring_.mul(a, weight), c);
        z[i] = ring_.mul(a, b);
      }
      for (int side = 0; side < 3; ++side) transform_block(side, offset, 0);
    }
    for (int side = 0; side < 3; ++side) gather(side, slopes[side]);
  }

 private:
  static constexpr int radix_bits = Ring::registers >= 32 ? 4 : 3;
  static constexpr int fused_bits = Ring::registers >= 32 ? 3 : 2;
  static constexpr int max_bits = 14;

  struct Run {  // the subsets of one size among the elements that are not in lanes
    int first = 0, length = 0;
    i64 offsets[Ring::width];
  };

  // Fills the dense table, transformed over the lanes and across the blocks.
  void scatter(int side, const Element* table) {
    Value* const dense = dense_[side];
    const Ring ring = ring_;
    for (int degree = 0; degree <= bits_; ++degree) {
      const Run& run = runs_[degree];
      const Element* from[Ring::width];
      for (int top = 0; top < Ring::width; ++top) {
        from[top] = run.offsets[top] < 0 ? zeros_ : table + run.offsets[top];
      }
      const int* places = places_ + run.first;
      auto step = [&](int i, int count) KS_INLINE_LAMBDA {
        Value values[Ring::width];
        KS_UNROLL
        for (int top = 0; top < Ring::width; ++top) values[top] = ring.load(from[top] + i, count);
        butterfly<Signs, Ring::lane_bits>(ring, values);
        ring.transpose(values);
        KS_UNROLL
        for (int j = 0; j < Ring::width; ++j) {
          if (j < count) dense[places[i + j]] = values[j];
        }
      };
      int i = 0;
      for (; i + Ring::width <= run.length; i += Ring::width) step(i, Ring::width);
      if (i < run.length) step(i, run.length - i);
    }
    transform_across_blocks(side);
  }

  // The transpose of scatter, adding into the table.
  void gather(int side, Element* table) {
    const Value* dense = dense_[side];
    transform_across_blocks(side);
    for (int degree = 0; degree <= bits_; ++degree) {
      const Run& run = runs_[degree];
      for (int i = 0; i < run.length; i += Ring::width) {
        const int count = lesser(Ring::width, run.length - i);
        Value values[Ring::width] = {};
        for (int j = 0; j < count; ++j) values[j] = dense[places_[run.first + i + j]];
        ring_.transpose(values);
        butterfly<Signs, Ring::lane_bits>(ring_, values);
        for (int top = 0; top < Ring::width; ++top) {
          if (run.offsets[top] < 0) continue;
          Element* to = table + run.offsets[top] + i;
          ring_.store(to, ring_.add(ring_.load(to, count), values[top]), count);
        }
      }
    }
  }

  void transform_across_blocks(int side) {
    if (bits_ == block_bits_) return;
    butterflies<radix_bits>(ring_, dense_[side], block_stride_, 1 << block_bits_, upcoming_[side]);
  }

  // All but the lowest `spared` bits of one block.
  void transform_block(int side, i64 offset, int spared) {
    Value* const block = dense_[side] + offset;
    for (int left = block_bits_; left > spared;) {
      const int bits = lesser(radix_bits, left - spared);
      const i64 stride = 1 << (left -= bits);
      with_constant<1, radix_bits>(bits, [&](auto radix) {
        for (i64 first = 0; first < 1 << block_bits_; first += stride << bits) {
          butterflies<radix()>(ring_, block + first, stride, stride, upcoming_[side]);
        }
      });
    }
  }

  template <int Bits>
  static void butterflies(const Ring ring, Value* data, i64 stride, i64 count,
                          const char*& upcoming) {
    // Each value passes here about twice, so this pace covers one table.
    constexpr int fetched = (sizeof(Value) << Bits) / 2;
    const char* cursor = upcoming;
    upcoming += count * fetched;
    for (i64 i = 0; i < count; ++i, cursor += fetched) {
      KS_UNROLL
      for (int line = 0; line < fetched; line += 64) __builtin_prefetch(cursor + line, 0, 2);
      Value values[1 << Bits];
      KS_UNROLL
      for (int j = 0; j < 1 << Bits; ++j) values[j] = data[i + j * stride];
      butterfly<Signs, Bits>(ring, values);
      KS_UNROLL
      for (int j = 0; j < 1 << Bits; ++j) data[i + j * stride] = values[j];
    }
  }

  // The last Bits of the transform, fused with the product and the sum.
  template <int Bits>
  Sum<Ring> products(const Ring ring, i64 offset) const {
    Sum<Ring> sum;
    for (int first = 0; first < 1 << block_bits_; first += 1 << Bits) {
      Value terms[1 << Bits];
      KS_UNROLL
      for (int side = 0; side < 3; ++side) {
        Value values[1 << Bits];
        KS_UNROLL
        for (int j = 0; j < 1 << Bits; ++j) values[j] = dense_[side][offset + first + j];
        butterfly<Signs, Bits>(ring, values);
        KS_UNROLL
        for (int j = 0; j < 1 << Bits; ++j) {
          terms[j] = side ? ring.mul(terms[j], values[j]) : values[j];
        }
      }
      Sum<Ring> part;
      KS_UNROLL
      for (int j = 0; j < 1 << Bits; ++j) part.add(ring, terms[j], is_odd_set(j));
      sum.add(ring, part, is_odd_set(first));
    }
    return sum;
  }

  const Ring ring_;
  Value lane_weights_{};
  int bits_, block_bits_;
  i64 block_stride_;
  const Element* zeros_;
  Value* dense_[3];
  const char* upcoming_[3];
  int* places_;
  Run runs_[max_bits + 1];
};

}  // namespace KS_TARGET
