// The sum over all terms of (U x)(V y)(W z), for Kronecker products U, V and W.
// Each lane is a problem of its own. The leading modes go depth first, a term at a time, so that
// the working set stays in cache whatever the rank; the last mode is fused with the product.
#pragma once

#include "../common/yates.h"

namespace KS_TARGET {

template <class Ring>
class Contraction {
 public:
  using Value = typename Ring::Value;
  static constexpr int max_modes = 64;

  // `modes` lists triples of factors, ended by -1 unless there are `most`. Takes its buffers from
  // the call's scratch.
  Contraction(Call& call, const Ring& ring, const int* modes, int most) : ring_(ring), call_(call) {
    const Factors<Ring> factors(call);
    for (; modes_ < most && modes[modes_] >= 0; ++modes_) {
      for (int side = 0; side < 3; ++side)
        factors_[modes_][side] = factors[3 * modes[modes_] + side];
    }
    i64 widest = 1;
    const i64 limit = call.integer("breadth");
    for (int side = 0; side < 3; ++side) sizes_[modes_][side] = 1;
    depth_ = modes_ - 1;
    for (int mode = modes_ - 1; mode >= 0; --mode) {
      int wide = mode < modes_ - 1 ? factors_[mode][0].rows : 1;
      for (int side = 0; side < 3; ++side) {
        sizes_[mode][side] = sizes_[mode + 1][side] * factors_[mode][side].columns;
        wide = greater(wide, factors_[mode][side].columns);
      }
      widest = lesser(widest * wide, limit + 1);
      if (widest <= limit) depth_ = mode;
    }
    for (int side = 0; side < 3; ++side) {
      for (int mode = 0; mode <= depth_; ++mode) {
        tables_[mode][side] = call.take<Value>(sizes_[mode][side]);
      }
      ready_[side] = call.take<Value>(limit);
    }
    spare_ = call.take<Value>(limit);
  }

  Value* input(int side) { return tables_[0][side]; }
  i64 input_size(int side) const { return sizes_[0][side]; }

  Sum<Ring> sum(int mode = 0) {
    if (mode == depth_) return finish();
    call_.poll();
    Sum<Ring> total;
    for (int row = 0; row < factors_[mode][0].rows; ++row) {
      for (int side = 0; side < 3; ++side) {
        apply_factor(ring_, single_row(factors_[mode][side], row), tables_[mode][side],
                     sizes_[mode + 1][side], tables_[mode + 1][side]);
      }
      total.add(ring_, sum(mode + 1));
    }
    return total;
  }

 private:
  Sum<Ring> finish() {
    const Value* tables[3];
    i64 terms = 1;
    for (int side = 0; side < 3; ++side) {
      tables[side] = tables_[depth_][side];
      terms = 1;
      for (int mode = depth_; mode < modes_ - 1; ++mode) {
        Value* out = (modes_ - mode) % 2 ? spare_ : ready_[side];
        apply_factor(ring_, factors_[mode][side], tables[side], terms * sizes_[mode + 1][side],
                     out);
        terms *= factors_[mode][side].rows;
        tables[side] = out;
      }
    }
    return products(ring_, factors_[modes_ - 1], tables, terms);
  }

  static Sum<Ring> products(const Ring ring, const Factor<Ring> (&last)[3],
                            const Value* const (&tables)[3], i64 count) {
    Sum<Ring> total;
    in_strips<Ring>(count, [&](i64 first, auto strip) KS_INLINE_LAMBDA {
      constexpr int length = decltype(strip)::value;
      for (int row = 0; row < last[0].rows; ++row) {
        Value terms[length], sums[length];
        row_sums(ring, last[0], row, tables[0] + first, count, terms);
        KS_UNROLL
        for (int side = 1; side < 3; ++side) {
          row_sums(ring, last[side], row, tables[side] + first, count, sums);
          KS_UNROLL
          for (int j = 0; j < length; ++j) terms[j] = ring.mul(terms[j], sums[j]);
        }
        Sum<Ring> part;
        KS_UNROLL
        for (int j = 0; j < length; ++j) part.add(ring, terms[j]);
        total.add(ring, part);
      }
    });
    return total;
  }

  const Ring ring_;
  Call& call_;
  int modes_ = 0, depth_;
  Factor<Ring> factors_[max_modes][3];
  i64 sizes_[max_modes + 1][3];  // of a table before each mode
  Value *tables_[max_modes][3], *ready_[3], *spare_;
};

}  // namespace KS_TARGET
