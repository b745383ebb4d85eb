// The last elements of the direct route: a dense transform that stays in cache. Each block is
// finished in the first level before any butterfly crosses blocks, and the last ones feed the sum.
#pragma once

#include <new>

#include "blocks.h"

namespace KS_TARGET {

template <class Ring, bool Signs>
class Leaf {
 public:
  using Element = typename Ring::Element;
  using Value = typename Ring::Value;

  struct Tasks {  // those to sum, of all that the leaf holds
    i64 first, end, all;
  };

  // The whole sides of the item, and of its gradient; see DegreeTable.
  const Element* inputs[3];
  Element* by_inputs[3];

  Leaf(Call& call, const Ring& ring, const DegreeTable (&tables)[3], const Element* zeros)
      : ring_(ring),
        blocks_(call, ring, tables[0], zeros),
        bits_(blocks_.bits + lowest_bit(u32(blocks_.count))),
        // Blocks are kept apart in the cache's sets, unless the fused butterflies enter them.
        stride_((1 << blocks_.bits) + (blocks_.count >> fused_bits ? 2 : 0)),
        block_(call.take<Value>(1 << blocks_.bits)) {
    for (Value*& dense : dense_) dense = call.take<Value>(stride_ * blocks_.count + 6);  // likewise
    for (int side = 1; side < 3; ++side) {
      const bool is_like_x = tables[side].lowest == tables[0].lowest &&
                             tables[side].highest == tables[0].highest &&
                             tables[side].size == tables[0].size;
      sides_[side] =
          is_like_x ? &blocks_ : new (call.take<Side>(1)) Side(call, ring, tables[side], zeros);
    }
    // With fewer elements than lane bits, the spare lanes weigh nothing.
    const Element one = ring.scalar.one(), minus_one = ring.scalar.sub(Element{}, one);
    for (int lane = 0; lane < lesser(Ring::width, 1 << tables[0].elements); ++lane) {
      ring.set(lane_weights_, lane, is_odd_set(lane) ? minus_one : one);
    }
  }

  // Returns the weighted sum of x * y * z over the tasks' points. The next leaf's tables lie `next`
  // elements further on.
  Sum<Ring> sum(const Element* const (&tables)[3], Tasks tasks, i64 next) {
    const bool is_fused = tasks.end - tasks.first == tasks.all && bits_ >= fused_bits;
    const int unfused = bits_ - is_fused * fused_bits;
    for (int side = 0; side < 3; ++side) {
      transform(side, unfused, tables[side], side < 2 ? tables[side + 1] : tables[0] + next);
    }
    Sum<Ring> sum;
    const int length = 1 << lesser(unfused, blocks_.bits);
    for (int block = 0; block * length < 1 << unfused; ++block) {
      if (!is_among(block, tasks)) continue;
      const i64 first = block * stride_;
      sum.add(ring_, is_fused ? products<fused_bits>(first, length) : products<0>(first, length),
              is_odd_set(block));
    }
    return sum.times(ring_, lane_weights_);
  }

  // Adds the derivatives of that sum, or subtracts them.
  void differentiate(const Element* const (&tables)[3], Tasks tasks, bool negate,
                     Element* const (&derivatives)[3]) {
    for (int side = 0; side < 3; ++side) {
      transform(side, bits_, tables[side], side < 2 ? tables[side + 1] : derivatives[0]);
    }
    for (int block = 0; block < blocks_.count; ++block) {
      if (is_among(block, tasks)) cross_products(block * stride_, negate ^ is_odd_set(block));
      else clear(block * stride_);
    }
    for (int side = 0; side < 3; ++side) {
      transform_back(side, derivatives[side], derivatives[(side + 1) % 3]);
    }
  }

 private:
  using Side = Blocks<Ring, Signs>;
  static constexpr int radix_bits = Ring::registers >= 32 ? 4 : 3;
  static constexpr int fused_bits = Ring::registers >= 16 ? 3 : 2;
  static constexpr int lead = 2;  // in blocks, of what is fetched over what is read

  // A task is never smaller than a block.
  bool is_among(i64 block, Tasks tasks) const {
    const i64 task = block * tasks.all >> (bits_ - blocks_.bits);
    return tasks.first <= task && task < tasks.end;
  }

  // Transforms the lowest `bits` of the vectors' numbers, joining blocks as soon as they are ready.
  void transform(int side, int bits, const Element* table, const Element* following) {
    const Side &blocks = *sides_[side], &next = *sides_[(side + 1) % 3];
    Value* const dense = dense_[side];
    Value* const buffer = blocks_.count > 1 ? block_ : dense;  // which stays in the first level
    for (int block = 0; block < blocks_.count; ++block) {
      Lookahead ahead = blocks.ahead(block + lead, table, next, following);
      ahead = blocks.scatter(block, table, inputs[side], buffer, ahead);
      transform_block(lesser(bits, blocks_.bits), buffer, dense + block * stride_, ahead);
      for (int low = 0; low < bits - blocks_.bits; low += radix_bits) {
        const int high = lesser(low + radix_bits, bits - blocks_.bits);
        if ((block + 1) & ((1 << high) - 1)) break;
        join_blocks(low, high, dense + (block + 1 - (1 << high)) * stride_);
      }
    }
  }

  // Applies the transpose of the whole transform, adding into the table.
  void transform_back(int side, Element* table, const Element* following) {
    const Side &blocks = *sides_[side], &next = *sides_[(side + 1) % 3];
    Value* const dense = dense_[side];
    for (int block = 0; block < blocks_.count; ++block) {
      Value* const values = dense + block * stride_;
      for (int high = bits_ - blocks_.bits; high > 0; high -= radix_bits) {
        if (!(block & ((1 << high) - 1))) join_blocks(greater(0, high - radix_bits), high, values);
      }
      transform_block(blocks_.bits, values, values,
                      blocks.ahead(block + lead, table, next, following));
      blocks.gather(block, values, table, by_inputs[side]);
    }
  }

  // The last butterflies write to `out`, and the others in place.
  KS_OUTLINE void transform_block(int bits, Value* block, Value* out, Lookahead ahead) const {
    const Ring ring = ring_;
    const i64 length = 1 << blocks_.bits;
    while (bits) {
      with_constant<1, radix_bits>(lesser(radix_bits, bits), [&](auto radix) KS_INLINE_LAMBDA {
        const i64 stride = i64(1) << (bits -= radix);
        Value* const to = bits ? block : out;
        const i64 spanned = (stride << radix) - stride;
        for (i64 i = 0; i < length; i = (i + spanned + 1) & ~spanned) {
          ahead.template fetch<(sizeof(Value) << radix()) / 4>();
          butterfly_at<radix()>(ring, block + i, to + i, stride);
        }
      });
    }
  }

  // Transforms the bits [low, high) of the numbers of 2^high blocks.
  KS_OUTLINE void join_blocks(int low, int high, Value* dense) const {
    const Ring ring = ring_;
    const i64 length = 1 << blocks_.bits, stride = stride_ << low;
    with_constant<1, radix_bits>(high - low, [&](auto radix) KS_INLINE_LAMBDA {
      for (Value* block = dense; block != dense + stride; block += stride_) {
        for (i64 i = 0; i < length; ++i) butterfly_at<radix()>(ring, block + i, block + i, stride);
      }
    });
  }

  template <int Bits>
  static KS_INLINE void butterfly_at(const Ring& ring, const Value* in, Value* out, i64 stride) {
    Value values[1 << Bits];
    KS_UNROLL
    for (int j = 0; j < 1 << Bits; ++j, in += stride) values[j] = *in;
    butterfly<Signs, Bits>(ring, values);
    KS_UNROLL
    for (int j = 0; j < 1 << Bits; ++j, out += stride) *out = values[j];
  }

  // Does the top Bits of the transform, fused with the product and the sum.
  template <int Bits>
  KS_OUTLINE Sum<Ring> products(i64 first, int length) const {
    const Ring ring = ring_;
    const i64 stride = stride_ * blocks_.count >> Bits;
    Sum<Ring> sum;
    for (i64 i = 0; i < length; ++i) {
      Value terms[1 << Bits];
      KS_UNROLL
      for (int side = 0; side < 3; ++side) {
        Value values[1 << Bits];
        KS_UNROLL
        for (int j = 0; j < 1 << Bits; ++j) values[j] = dense_[side][first + i + j * stride];
        butterfly<Signs, Bits>(ring, values);
        KS_UNROLL
        for (int j = 0; j < 1 << Bits; ++j) {
          terms[j] = side ? ring.mul(terms[j], values[j]) : values[j];
        }
      }
      Sum<Ring> part;
      KS_UNROLL
      for (int j = 0; j < 1 << Bits; ++j) part.add(ring, terms[j], is_odd_set(j));
      sum.add(ring, part, is_odd_set(i));
    }
    return sum;
  }

  // Replaces each side of a block by the weighted product of the other two.
  void cross_products(i64 first, bool negate) {
    const Ring ring = ring_;
    const Value weights[2] = {lane_weights_, ring.sub(Value{}, lane_weights_)};
    Value *x = dense_[0] + first, *y = dense_[1] + first, *z = dense_[2] + first;
    for (int i = 0, length = 1 << blocks_.bits; i < length; ++i) {
      const Value weight = weights[negate ^ is_odd_set(i)];
      const Value a = x[i], b = ring.mul(y[i], weight), c = z[i];
      x[i] = ring.mul(b, c);
      y[i] = ring.mul(ring.mul(a, weight), c);
      z[i] = ring.mul(a, b);
    }
  }

  void clear(i64 first) {
    for (Value* dense : dense_) std::memset(dense + first, 0, sizeof(Value) << blocks_.bits);
  }

  const Ring ring_;
  const Side blocks_;  // x's, and every side has as many blocks of the same size
  const Side* sides_[3] = {&blocks_};
  const int bits_;  // of the vectors' numbers
  const i64 stride_;
  Value lane_weights_{};
  Value *block_, *dense_[3];
};

}  // namespace KS_TARGET
