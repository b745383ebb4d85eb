// A Kronecker product of factors, applied to the middle axis of an [outer][columns][inner] array.
// A task is one tile, which takes every factor while it is in cache.
#include <cfenv>

#include "dense.h"

namespace KS_TARGET {
namespace {

template <class Ring>
class Tiles {
 public:
  using Element = typename Ring::Element;
  using Value = typename Ring::Value;

  Tiles(Call& call, const Ring& ring)
      : ring_(ring),
        factors_(call),
        modes_(call.integer("factor_shapes")),
        outer_(call.integer("outer")),
        inner_(call.integer("inner")),
        span_(call.integer("span")),
        source_(call.array<const Element>("source")),
        target_(call.array<Element>("target")) {
    for (int mode = 0; mode < modes_; ++mode) {
      rows_ *= factors_[mode].rows;
      columns_ *= factors_[mode].columns;
    }
    const i64 vectors = inner_ == 1 ? 1 : round_up(span_, Ring::width) / Ring::width;
    front_ = call.take<Value>(call.integer("widest") * vectors);
    back_ = call.take<Value>(call.integer("widest") * vectors);
  }

  void run(i64 task) {
    if (inner_ > 1) return run_columns(task);
    const i64 end = lesser(outer_, (task + 1) * span_);
    for (i64 first = task * span_; first < end; first += Ring::width) {
      run_rows(first, lesser<i64>(Ring::width, end - first));
    }
  }

  // This stays zero, unless a result was not finite.
  Sum<Ring> probe;

 private:
  const Value* transform(i64 vectors) {
    Value *in = front_, *out = back_;
    i64 size = columns_ * vectors;
    for (int mode = 0; mode < modes_; ++mode) {
      const Factor<Ring> factor = factors_[mode];
      size /= factor.columns;
      if (factor.is_dense) apply_dense(ring_, factor, in, size, out);
      else apply_factor(ring_, factor, in, size, out);
      size *= factor.rows;
      std::swap(in, out);
    }
    return in;
  }

  // The lanes run along the inner axis.
  void run_columns(i64 task) {
    const Ring ring = ring_;
    const i64 tiles = round_up(inner_, span_) / span_;
    const i64 outer = task / tiles, first = task % tiles * span_;
    const i64 count = lesser(span_, inner_ - first);
    const i64 vectors = round_up(count, Ring::width) / Ring::width;
    Value* tile = front_;
    for (i64 column = 0; column < columns_; ++column) {
      const Element* from = source_ + (outer * columns_ + column) * inner_ + first;
      for (i64 i = 0; i < count; i += Ring::width) {
        __builtin_prefetch(from + i + block_rows * inner_);
        *tile++ = ring.load(from + i, count - i);
      }
    }
    const Value* result = transform(vectors);
    Value check{};
    for (i64 top = 0; top < rows_; top += block_rows) {
      const i64 bottom = lesser<i64>(top + block_rows, rows_);
      for (i64 v = 0; v < vectors; ++v) {
        Value residue{};
        for (i64 row = top; row < bottom; ++row) {
          Element* const to = target_ + (outer * rows_ + row) * inner_ + first + v * Ring::width;
          const Value value = result[v * rows_ + row];
          __builtin_prefetch(to + block_rows * inner_, 1);
          ring.store(to, value, count - v * Ring::width);
          residue = ring.add(residue, ring.sub(value, value));
        }
        check = ring.add(check, residue);
      }
    }
    probe.add(ring, check);
  }

  // With no inner axis, each lane takes a row of the outer one.
  void run_rows(i64 first, i64 count) {
    const Ring ring = ring_;
    for (i64 column = 0; column < columns_; column += Ring::width) {
      Value block[Ring::width];
      KS_UNROLL
      for (int lane = 0; lane < Ring::width; ++lane) {
        const Element* from = source_ + (first + lesser<i64>(lane, count - 1)) * columns_ + column;
        block[lane] = ring.load(from, columns_ - column);
      }
      ring.transpose(block);
      KS_UNROLL
      for (int j = 0; j < Ring::width; ++j) {
        if (column + j < columns_) front_[column + j] = block[j];
      }
    }
    const Value* result = transform(1);
    for (i64 row = 0; row < rows_; row += Ring::width) {
      Value block[Ring::width], check{};
      KS_UNROLL
      for (int j = 0; j < Ring::width; ++j) {
        block[j] = result[lesser(row + j, rows_ - 1)];
        check = ring.add(check, ring.sub(block[j], block[j]));
      }
      probe.add(ring, check);
      ring.transpose(block);
      KS_UNROLL
      for (int lane = 0; lane < Ring::width; ++lane) {
        if (lane < count)
          ring.store(target_ + (first + lane) * rows_ + row, block[lane], rows_ - row);
      }
    }
  }

  static constexpr int block_rows = 4;  // that are written together, or fetched ahead

  const Ring ring_;
  Factors<Ring> factors_;
  int modes_;
  i64 outer_, inner_, span_, rows_ = 1, columns_ = 1;
  const Element* source_;
  Element* target_;
  Value *front_, *back_;
};

}  // namespace

void kron(Call& call) {
  with_machine_ring(call, [&](auto ring) {
    using Ring = decltype(ring);
    Tiles<Ring> tiles(call, ring);
    std::feclearexcept(FE_UNDERFLOW);
    for (i64 task = call.first_task; task < call.end_task; ++task) {
      call.poll();
      tiles.run(task);
    }
    const bool underflowed = Ring::is_float && std::fetestexcept(FE_UNDERFLOW);
    const auto probe = ring.across(tiles.probe).value;
    *call.array<typename Ring::Element>("out") =
        underflowed ? ring.scalar.add(probe, ring.scalar.one()) : probe;
  });
}

}  // namespace KS_TARGET
