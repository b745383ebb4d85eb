// A permanent with multiplicities, its minors or its gradient, as one sum over roots of unity.
//
// With s = x A, the permanent is prod(r_i!) times the coefficient of x^r in prod(s_j^c_j), and a
// mean over circles picks that out. With no repeats it is Glynn's sum. See docs/method.md.
#pragma once

#include "../common/circles.h"

namespace KS_TARGET {

using small::Wanted;

constexpr int most_indices = 64;

// The rows or the columns that occur, fewest copies first.
struct Side {
  int count, total, indices[most_indices], copies[most_indices];
  int length, step;  // the matrix's lines of this kind, and the entries between them
  double points;     // if the sum goes over this side

  bool read(const long long* pattern) {
    count = total = 0, points = 1;
    for (int index = 0; index < length; ++index) {
      if (count == most_indices || u64(pattern[index]) > small::most_copies) return false;
      indices[count] = index, copies[count] = pattern[index];
      total += pattern[index], count += pattern[index] != 0;
    }
    for (int i = 1; i < count && total > count; ++i) {
      for (int j = i; j && copies[j - 1] > copies[j]; --j) {
        const int index = indices[j], repeats = copies[j];
        indices[j] = indices[j - 1], copies[j] = copies[j - 1];
        indices[j - 1] = index, copies[j - 1] = repeats;
      }
    }
    for (int i = 1; i < count; ++i) points *= copies[i] + 1;
    return true;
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
  explicit RootsOfUnity(Call& call)
      : call_(call),
        inner_sums_(call.take<Value>(most_indices * most_vectors)),
        by_point_(call.take<Value>(most_indices * most_vectors)),
        by_row_(call.take<Value>(most_indices * most_indices)),
        inner_x_(call.take<Value>(most_inner * most_vectors)),
        weights_(call.take<Value>(most_vectors)) {}

  // Prepares all sums until the next call. The tasks share out the choices for the last few rows.
  void take_rows(const Number* matrix, const Side& rows, i64 tasks) {
    matrix_ = matrix, rows_ = &rows, tasks_ = tasks, choices_ = 1, known_columns_ = 0;
    int shared_out = rows.count;
    while (shared_out > 1 && choices_ < tasks) choices_ *= rows.copies[--shared_out] + 1;
    lay_out_points(shared_out);
    scale_ = 1 / rows.points;
    for (int i = 0; i < rows.count; ++i) scale_ *= circle(i).scale;
  }

  void add_up(const Side& columns, i64 first_task, i64 end_task) {
    columns_ = &columns;
    first_choice_ = tasks_ == 1 ? 0 : __int128(choices_) * first_task / tasks_;
    end_choice_ = tasks_ == 1 ? 1 : __int128(choices_) * end_task / tasks_;
    fill_tables();
    for (int j = 0; j < outputs(); ++j) totals_[j] = Value{}, sizes_[j] = Word{};
    Value first[row_vectors];
    for (int v = 0; v * width < columns.count; ++v) {
      first[v] = ring_.mul(Ring::splat(x(0, 0)), entries_[0][v]);
    }
    if (first_choice_ == end_choice_) return;
    descend(rows_->count - 1, 0, choices_, first, ring_.scalar.one(), totals_);
  }

  // Calls put(place, value, error) for each result of the last sum.
  template <class Put>
  void report(Put put) const {
    const double points = rows_->points * (end_choice_ - first_choice_) / choices_;
    double floor = points, largest = 0;
    for (int j = 0; j < columns_->count; ++j) {
      const int copies = columns_->copies[j];
      floor *= copies == 1 ? least_sum(j) : __builtin_powi(least_sum(j), copies);
      largest = greater(largest, least_sum(j));
    }
    const double largest_sum = greater(1.0, 2.1 * rows_->count * largest);
    const double growth = __builtin_powi(largest_sum, rows_->total) * points;
    auto scaled = [&](int at, Value sum, double size, double factor) KS_INLINE_LAMBDA {
      put(at, across(sum, factor),
          small::error_of(size * factor, rows_->total, growth * greater(1.0, factor)));
    };
    for (int j = 0; j < outputs(); ++j) {
      const int at = wanted == Wanted::value ? 0 : columns_->indices[j] * columns_->step;
      const double size =
          across(sizes_[j]) + (wanted == Wanted::value ? floor : floor / least_sum(j));
      if (wanted != Wanted::gradient) scaled(at, totals_[j], size, scale_);
      for (int i = 0; wanted == Wanted::gradient && i < rows_->count; ++i) {
        scaled(at + rows_->indices[i] * rows_->step, gradient_entry(i, j), size * circle(i).radius,
               scale_ * columns_->copies[j]);
      }
    }
  }

 private:
  static KS_INLINE Element element(Number number) {
    if constexpr (Ring::split) return {number.re, number.im};
    else return number.re;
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
  const Circle& circle(int row) const { return circles_[rows_->copies[row]]; }
  Element root(int row, int k) const { return element(circle(row).roots[k]); }
  Element x(int row, int k) const {
    const Circle& roots = circle(row);
    return element({roots.radius * roots.roots[k].re, roots.radius * roots.roots[k].im});
  }

  // The inner rows' x at each point, and the product of their roots. Spare lanes weigh 0.
  void lay_out_points(int end) {
    const int enough = rows_->points < 512 ? group * width : 64;
    int inner = 0, points = 1;
    u64 layout = 0;
    for (; 1 + inner < end && points < enough; ++inner) {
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

  KS_INLINE Number entry(int i, int j) const {
    return matrix_[rows_->indices[i] * rows_->step + columns_->indices[j] * columns_->step];
  }

  // A column's inner sums are kept for later patterns, if those of all the matrix's columns fit.
  void fill_tables() {
    const int count = columns_->count;
    for (int i = 0; i < rows_->count; i += i ? 1 : 1 + inner_) {
      entries_[i][(count - 1) / width] = Value{};
      for (unsigned j = 0; j < unsigned(count); ++j) {
        Ring::set(entries_[i][j / width], j % width, element(entry(i, j)));
      }
    }
    const bool keeps = columns_->length <= most_indices;
    for (int j = 0; j < count; ++j) {
      slots_[j] = keeps ? columns_->indices[j] : j;
      if (!(known_columns_ >> slots_[j] & 1)) fill_column(j);
      known_columns_ |= u64(keeps) << slots_[j];
    }
    if (wanted != Wanted::gradient) return;
    for (int at = 0; at < vectors_ * count; ++at) by_point_[at] = Value{};
    for (int at = 0; at < rows_->count * count; ++at) by_row_[at] = Value{};
  }

  void fill_column(int j) {
    for (int v = 0; v < vectors_; v += group) {
      Value sums[group] = {};
      for (int i = 0; i < inner_; ++i) {
        const Value weight = Ring::splat(element(entry(1 + i, j))),
                    *xs = inner_x_ + i * vectors_ + v;
        KS_UNROLL
        for (int g = 0; g < group; ++g) sums[g] = ring_.mul_add(weight, xs[g], sums[g]);
      }
      KS_UNROLL
      for (int g = 0; g < group; ++g) inner_sums(j, v)[g] = sums[g];
    }
    double largest = 0;
    for (int i = 0; i < rows_->count; ++i) {
      const Number number = entry(i, j);
      largest =
          greater(largest, circle(i).radius * greater(absolute(number.re), absolute(number.im)));
    }
    least_sums_[slots_[j]] = 0.7 * largest;
  }

  KS_INLINE Value* inner_sums(int j, int vector) const {
    return inner_sums_ + vector * most_indices + slots_[j] * group;
  }

  // The terms' sizes miss what cancels inside a column sum. So each sum counts as at least this,
  // which is below its mean size.
  double least_sum(int j) const { return least_sums_[slots_[j]]; }

  // Adds the terms of all points for this row and the outer ones before it, which span so many
  // choices from the first. `sums` is x A over the other rows.
  void descend(int row, i64 first, i64 span, const Value* sums, Element weight, Value* totals) {
    if (row == inner_) {
      for (int v = 0; v < vectors_; v += group) add_terms(v, sums, weight, totals);
      return;
    }
    call_.poll();
    const i64 step = span > 1 ? span / (rows_->copies[row] + 1) : 0;
    Value next[row_vectors], parts[wanted == Wanted::value ? 1 : most_indices];
    for (int k = 0; k <= rows_->copies[row]; ++k, first += step) {
      if (step && (first + step <= first_choice_ || first >= end_choice_)) continue;
      const Value x_row = Ring::splat(x(row, k));
      for (int v = 0; v * width < columns_->count; ++v) {
        next[v] = ring_.mul_add(x_row, entries_[row][v], sums[v]);
      }
      for (int j = 0; j < outputs(); ++j) parts[j] = Value{};
      descend(row - 1, first, step, next, ring_.scalar.mul(weight, root(row, k)), parts);
      Value* gradient = by_row_ + row * outputs();
      for (int j = 0; j < outputs(); ++j) {
        totals[j] = ring_.add(totals[j], parts[j]);
        if (wanted == Wanted::gradient) gradient[j] = ring_.mul_add(x_row, parts[j], gradient[j]);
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

  KS_INLINE void tally(const Value (&terms)[group], int output, Value* totals) {
    const Value sum = ring_.add(ring_.add(terms[0], terms[1]), ring_.add(terms[2], terms[3]));
    totals[output] = ring_.add(totals[output], sum);
    sizes_[output] +=
        (size_of(terms[0]) + size_of(terms[1])) + (size_of(terms[2]) + size_of(terms[3]));
  }

  // Adds one group of vectors. A minor is a prefix times a suffix, since a column sum may be 0.
  void add_terms(int vector, const Value* sums, Element weight, Value* totals) {
    const int count = columns_->count, *copies = columns_->copies;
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
      multiply(products, inner_sums(singles, vector), spread_entry(sums, singles));
    }
    for (int j = singles; j < count; ++j) {
      raise(products, inner_sums(j, vector), spread_entry(sums, j), copies[j] - 1);
      keep_prefix(j);
      multiply(products, inner_sums(j, vector), spread_entry(sums, j));
    }
    if constexpr (wanted == Wanted::value) {
      tally(products, 0, totals);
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
        tally(terms, j, totals);
      };
      for (int j = count - 1; j >= singles; --j) {
        add_minor(j);
        raise(products, inner_sums(j, vector), spread_entry(sums, j), copies[j]);
      }
      for (int j = singles - 1; j >= 0; --j) {
        add_minor(j);
        multiply(products, inner_sums(j, vector), spread_entry(sums, j));
      }
    }
  }

  // The sum of x_row times minor j's terms.
  Value gradient_entry(int row, int j) const {
    const int count = columns_->count;
    if (row == 0) return ring_.mul(Ring::splat(x(0, 0)), totals_[j]);
    if (row > inner_) return by_row_[row * count + j];
    Value sum = {};
    for (int v = 0; v < vectors_; ++v) {
      const Value terms = by_point_[(v - v % group) * count + j * group + v % group];
      sum = ring_.mul_add(inner_x_[(row - 1) * vectors_ + v], terms, sum);
    }
    return sum;
  }

  const Ring ring_{RingConstants{}};
  const Circle* const circles_ = Circles::by_copies();
  const Call& call_;
  const Number* matrix_;
  const Side *rows_, *columns_;
  i64 tasks_, choices_, first_choice_, end_choice_;
  u64 layout_ = ~0ull;  // the inner rows' radices, which the next pattern often shares
  u64 known_columns_;   // by slot
  int inner_, vectors_, slots_[most_indices];
  double scale_, least_sums_[most_indices];
  Value *inner_sums_, *by_point_;  // (group of vectors, slot or column, vector)
  Value *by_row_, *inner_x_, *weights_;
  Value entries_[most_indices][row_vectors];  // of the rows that are not inner
  Value totals_[wanted == Wanted::value ? 1 : most_indices];
  Word sizes_[most_indices];
};

}  // namespace KS_TARGET
