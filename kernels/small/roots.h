// A permanent with multiplicities, its minors or its gradient, as one sum over roots of unity.
//
// With s = x A, the permanent is prod(r_i!) times the coefficient of x^r in prod(s_j^c_j), and a
// mean over circles picks that out. With no repeats it is Glynn's sum. See docs/method.md.
#pragma once

#include "../common/lanes.h"
#include "patterns.h"

namespace KS_TARGET {

using small::Number;
using small::Wanted;

constexpr int most_indices = 64;

// The rows or the columns that occur, fewest copies first.
struct Side {
  int count, total, indices[most_indices], copies[most_indices];
  int step, out_step;  // between its indices, in the matrix and in the result
  bool is_fit;
  double points;  // if the sum goes over this side

  bool read(const long long* pattern, int length) {
    count = total = 0, points = 1;
    for (int index = 0; index < length; ++index) {
      if (count == most_indices || u64(pattern[index]) > small::most_copies) return false;
      indices[count] = index, copies[count] = pattern[index];
      total += pattern[index], count += pattern[index] != 0;
    }
    for (int i = 1; i < count && total > count; ++i) {
      for (int j = i; j && copies[j - 1] > copies[j]; --j) {
        const int index = indices[j], own = copies[j];
        indices[j] = indices[j - 1], copies[j] = copies[j - 1];
        indices[j - 1] = index, copies[j - 1] = own;
      }
    }
    for (int i = 1; i < count; ++i) points *= copies[i] + 1;
    return count;
  }
};

// Row 0 keeps the root 1. The points of the next few, the inner rows, lie in the lanes of a table;
// the other rows are walked by recursion, which also adds the terms up pairwise.
template <class Ring, Wanted wanted>
class RootsOfUnity {
  using Value = typename Ring::Value;
  using Element = typename Ring::Element;
  using Word = typename Ring::Word;
  static constexpr int width = Ring::width;
  static constexpr int group = 4;  // vectors at once, to hide the latency of a product
  static constexpr int most_points = 256, most_vectors = most_points / width, most_inner = 8;
  static constexpr int row_vectors = most_indices / width;
  static_assert(sizeof(Value) * (most_indices * (3 * most_vectors + most_indices)) <=
                small::scratch_bytes);

 public:
  RootsOfUnity(Call call, const small::Permanents& batch)
      : batch_(batch),
        inner_sums_(call.take<Value>(most_indices * most_vectors)),
        by_point_(call.take<Value>(most_indices * most_vectors)),
        by_row_(call.take<Value>(most_indices * most_indices)),
        inner_x_(call.take<Value>(most_inner * most_vectors)),
        weights_(call.take<Value>(most_vectors)) {}

  // Whether all that it wrote is accurate.
  bool evaluate(const Side& rows, const Side& columns, Number* out) {
    rows_ = &rows, columns_ = &columns;
    lay_out_points();
    fill_tables();
    Value totals[wanted == Wanted::value ? 1 : most_indices], first[row_vectors];
    for (int j = 0; j < outputs(); ++j) totals[j] = Value{}, sizes_[j] = Word{};
    for (int v = 0; v * width < columns.count; ++v) {
      first[v] = ring_.mul(Ring::splat(x(0, 0)), entries_[0][v]);
    }
    descend(1 + inner_, first, ring_.scalar.one(), totals);
    return write(totals, out);
  }

 private:
  static KS_INLINE Element element(Number number) {
    if constexpr (Ring::split) return {number.re, number.im};
    else return number.re;
  }
  static KS_INLINE Word size_of(Value value) {
    if constexpr (Ring::split) return absolute(value.re) + absolute(value.im);
    else return absolute(value);
  }
  static KS_INLINE double across(Word word) {
    double sum = 0;
    KS_UNROLL
    for (int lane = 0; lane < width; ++lane) sum += word[lane];
    return sum;
  }
  static KS_INLINE Number across(Value value, double scale) {
    if constexpr (Ring::split) return {across(value.re) * scale, across(value.im) * scale};
    else return {across(value) * scale, 0};
  }
  static KS_INLINE Value spread_entry(const Value* row, unsigned column) {
    return Ring::splat(Ring::get(row[column / width], column % width));
  }

  int outputs() const { return wanted == Wanted::value ? 1 : columns_->count; }
  const small::Circle& circle(int row) const { return batch_.circles[rows_->copies[row]]; }
  Element root(int row, int k) const { return element(circle(row).roots[k]); }
  Element x(int row, int k) const {
    const small::Circle& own = circle(row);
    return element({own.radius * own.roots[k].re, own.radius * own.roots[k].im});
  }

  // The inner rows' x at each point, and the product of their roots. Spare lanes weigh 0.
  void lay_out_points() {
    const int enough = rows_->points < 512 ? group * width : 64;
    int inner = 0, points = 1;
    u64 layout = 0;
    for (; 1 + inner < rows_->count && points < enough; ++inner) {
      const int radix = rows_->copies[1 + inner] + 1;
      if (points * radix > most_points) break;
      points *= radix, layout = layout << 8 | radix;
    }
    if (layout == layout_) return;
    layout_ = layout, inner_ = inner, vectors_ = round_up(points, group * width) / width;
    for (int v = 0; v < vectors_; ++v) weights_[v] = Value{};
    for (int v = 0; v < inner * vectors_; ++v) inner_x_[v] = Value{};
    int digits[most_inner + 1] = {};
    for (unsigned point = 0; point < unsigned(points); ++point) {
      Element weight = ring_.scalar.one();
      for (int i = 0; i < inner; ++i) {
        weight = ring_.scalar.mul(weight, root(1 + i, digits[i]));
        Ring::set(inner_x_[i * vectors_ + point / width], point % width, x(1 + i, digits[i]));
      }
      Ring::set(weights_[point / width], point % width, weight);
      for (int i = 0; i < inner && ++digits[i] > rows_->copies[1 + i]; ++i) digits[i] = 0;
    }
  }

  KS_INLINE int place(int i, int j) const {
    return rows_->indices[i] * rows_->step + columns_->indices[j] * columns_->step;
  }
  KS_INLINE Element entry(int i, int j) const { return element(batch_.matrix[place(i, j)]); }

  void fill_tables() {
    const int count = columns_->count;
    for (int i = 0; i < rows_->count; i += i ? 1 : 1 + inner_) {
      entries_[i][(count - 1) / width] = Value{};
      for (unsigned j = 0; j < unsigned(count); ++j) {
        Ring::set(entries_[i][j / width], j % width, entry(i, j));
      }
    }
    for (int v = 0; v < vectors_; v += group) {
      for (int j = 0; j < count; ++j) {
        Value sums[group] = {};
        for (int i = 0; i < inner_; ++i) {
          const Value own = Ring::splat(entry(1 + i, j)), *xs = inner_x_ + i * vectors_ + v;
          KS_UNROLL
          for (int g = 0; g < group; ++g) sums[g] = ring_.mul_add(own, xs[g], sums[g]);
        }
        KS_UNROLL
        for (int g = 0; g < group; ++g) inner_sums_[v * count + j * group + g] = sums[g];
      }
    }
    if (wanted != Wanted::gradient) return;
    for (int at = 0; at < vectors_ * count; ++at) by_point_[at] = Value{};
    for (int at = 0; at < rows_->count * count; ++at) by_row_[at] = Value{};
  }

  // Adds the terms of all choices for the rows from this one on. `sums` is x A over those before.
  void descend(int row, const Value* sums, Element weight, Value* totals) {
    if (row == rows_->count) {
      for (int v = 0; v < vectors_; v += group) add_terms(v, sums, weight, totals);
      return;
    }
    Value next[row_vectors], parts[wanted == Wanted::value ? 1 : most_indices];
    for (int k = 0; k <= rows_->copies[row]; ++k) {
      const Value own = Ring::splat(x(row, k));
      for (int v = 0; v * width < columns_->count; ++v) {
        next[v] = ring_.mul_add(own, entries_[row][v], sums[v]);
      }
      for (int j = 0; j < outputs(); ++j) parts[j] = Value{};
      descend(row + 1, next, ring_.scalar.mul(weight, root(row, k)), parts);
      Value* gradient = by_row_ + row * outputs();
      for (int j = 0; j < outputs(); ++j) {
        totals[j] = ring_.add(totals[j], parts[j]);
        if (wanted == Wanted::gradient) gradient[j] = ring_.mul_add(own, parts[j], gradient[j]);
      }
    }
  }

  // Multiplies each product by a power of its column sum.
  KS_INLINE void raise(Value (&products)[group], const Value* inner, Value outer, int power) const {
    if (power <= 2) {
      for (int k = 0; k < power; ++k) multiply(products, inner, outer);
      return;
    }
    Value bases[group];
    KS_UNROLL
    for (int g = 0; g < group; ++g) bases[g] = ring_.add(inner[g], outer);
    for (; power; power >>= 1) {
      KS_UNROLL
      for (int g = 0; g < group; ++g) {
        if (power & 1) products[g] = ring_.mul(products[g], bases[g]);
        if (power > 1) bases[g] = ring_.mul(bases[g], bases[g]);
      }
    }
  }

  KS_INLINE void multiply(Value (&products)[group], const Value* inner, Value outer) const {
    KS_UNROLL
    for (int g = 0; g < group; ++g)
      products[g] = ring_.mul(products[g], ring_.add(inner[g], outer));
  }

  KS_INLINE void add_up(const Value (&terms)[group], int output, Value* totals) {
    const Value sum = ring_.add(ring_.add(terms[0], terms[1]), ring_.add(terms[2], terms[3]));
    totals[output] = ring_.add(totals[output], sum);
    sizes_[output] +=
        (size_of(terms[0]) + size_of(terms[1])) + (size_of(terms[2]) + size_of(terms[3]));
  }

  // For one group of vectors. A minor is a prefix times a suffix, since a column sum may be 0.
  void add_terms(int vector, const Value* sums, Element weight, Value* totals) {
    const int count = columns_->count, *copies = columns_->copies;
    const Value* inner = inner_sums_ + vector * count;
    Value products[group], prefixes[wanted == Wanted::value ? 1 : most_indices][group];
    KS_UNROLL
    for (int g = 0; g < group; ++g)
      products[g] = ring_.mul(Ring::splat(weight), weights_[vector + g]);
    auto keep_prefix = [&](int j) KS_INLINE_LAMBDA {
      if constexpr (wanted != Wanted::value) {
        KS_UNROLL
        for (int g = 0; g < group; ++g) prefixes[j][g] = products[g];
      }
    };
    int singles = 0;
    for (; singles < count && copies[singles] == 1; ++singles) {
      keep_prefix(singles);
      multiply(products, inner + singles * group, spread_entry(sums, singles));
    }
    for (int j = singles; j < count; ++j) {
      raise(products, inner + j * group, spread_entry(sums, j), copies[j] - 1);
      keep_prefix(j);
      multiply(products, inner + j * group, spread_entry(sums, j));
    }
    if constexpr (wanted == Wanted::value) {
      add_up(products, 0, totals);
    } else {
      KS_UNROLL
      for (int g = 0; g < group; ++g) products[g] = ring_.one();
      auto add_minor = [&](int j) KS_INLINE_LAMBDA {
        Value terms[group], *by_point = by_point_ + vector * count + j * group;
        KS_UNROLL
        for (int g = 0; g < group; ++g) {
          terms[g] = ring_.mul(prefixes[j][g], products[g]);
          if (wanted == Wanted::gradient) by_point[g] = ring_.add(by_point[g], terms[g]);
        }
        add_up(terms, j, totals);
      };
      for (int j = count - 1; j >= singles; --j) {
        add_minor(j);
        raise(products, inner + j * group, spread_entry(sums, j), copies[j]);
      }
      for (int j = singles - 1; j >= 0; --j) {
        add_minor(j);
        multiply(products, inner + j * group, spread_entry(sums, j));
      }
    }
  }

  // The sum of x_row times minor j's terms.
  Value gradient_entry(int row, int j, Value total) const {
    const int count = columns_->count;
    if (row == 0) return ring_.mul(Ring::splat(x(0, 0)), total);
    if (row > inner_) return by_row_[row * count + j];
    Value sum = {};
    for (int v = 0; v < vectors_; ++v) {
      const Value terms = by_point_[(v - v % group) * count + j * group + v % group];
      sum = ring_.mul_add(inner_x_[(row - 1) * vectors_ + v], terms, sum);
    }
    return sum;
  }

  // The terms' sizes miss what cancels inside a column sum. So each sum counts as at least this,
  // which is below its mean size.
  double least_sum(int j) const {
    double largest = 0;
    for (int i = 0; i < rows_->count; ++i) {
      largest = greater(largest, circle(i).radius * batch_.parts[place(i, j)]);
    }
    return 0.7 * largest;
  }

  bool write(const Value* totals, Number* out) const {
    double scale = 1 / rows_->points, reach = 0;
    for (int i = 0; i < rows_->count; ++i) scale *= circle(i).scale, reach += circle(i).radius;
    const double largest_sum = greater(1.0, reach * batch_.largest);
    const double growth = __builtin_powi(largest_sum, rows_->total) * rows_->points;
    double floor = rows_->points;
    for (int j = 0; j < columns_->count; ++j) {
      const int copies = columns_->copies[j];
      floor *= copies == 1 ? least_sum(j) : __builtin_powi(least_sum(j), copies);
    }
    bool is_accurate = true;
    auto put = [&](int at, Value sum, double size, double factor) KS_INLINE_LAMBDA {
      out[at] = across(sum, factor);
      is_accurate &= batch_.tolerance.admits(out[at], size * factor, rows_->total,
                                             growth * greater(1.0, factor));
    };
    for (int j = 0; j < outputs(); ++j) {
      const int at = wanted == Wanted::value ? 0 : columns_->indices[j] * columns_->out_step;
      const double size =
          across(sizes_[j]) + (wanted == Wanted::value ? floor : floor / least_sum(j));
      if (wanted != Wanted::gradient) put(at, totals[j], size, scale);
      for (int i = 0; wanted == Wanted::gradient && i < rows_->count; ++i) {
        put(at + rows_->indices[i] * rows_->out_step, gradient_entry(i, j, totals[j]),
            size * circle(i).radius, scale * columns_->copies[j]);
      }
    }
    return is_accurate;
  }

  const Ring ring_{RingConstants{}};
  const small::Permanents& batch_;
  const Side *rows_, *columns_;
  u64 layout_ = ~0ull;  // the inner rows' radices, which the next pattern often shares
  int inner_, vectors_;
  Value *inner_sums_, *by_point_;  // (group of vectors, column, vector)
  Value *by_row_, *inner_x_, *weights_;
  Value entries_[most_indices][row_vectors];  // of the rows that are not inner
  Word sizes_[most_indices];
};

}  // namespace KS_TARGET
