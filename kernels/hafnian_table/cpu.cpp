// Every hafnian below some cutoffs. In floats each entry is a weighted mean of the recurrences of
// all its pivots, since one alone is unstable. counts/hafnian/recurrence.py is the reference.
#include <cfenv>

#include "../common/lanes.h"

namespace KS_TARGET {
namespace {

constexpr int most_modes = 64;

// A row runs along the last mode. What it takes from earlier rows is summed in the lanes.
template <class Ring>
class Table {
  using Element = typename Ring::Element;
  using Value = typename Ring::Value;
  using Word = typename Ring::Word;

 public:
  Table(Call& call, i64 item)
      : last_(call.integer("cutoffs") - 1),
        cutoffs_(call.array<const i64>("cutoffs")),
        matrix_(call.row<const Element>("matrix", item)),
        loops_(call.row<const Element>("loops", item)),
        as_pivot_(call.array<const double>("as_pivot")),
        as_partner_(call.array<const double>("as_partner")),
        roots_(call.array<const double>("roots")),
        length_(cutoffs_[last_]) {
    for (int i = 0; i < 3; ++i) sums_[i] = call.row<Element>("sums", i);
    steps_[last_] = 1;
    for (int i = last_; i; --i) steps_[i - 1] = steps_[i] * cutoffs_[i];
  }

  void fill(Call& call, i64 item, i64 items) {
    const i64 size = steps_[0] * cutoffs_[0];
    Element* table = call.array<Element>("table") + item * size;
    double* progress = call.array<double>("progress");
    std::feclearexcept(FE_UNDERFLOW);
    for (i64 start = 0; start < size; start += length_) {
      call.poll();
      *progress = (item + double(start) / size) / items;
      gather_earlier_rows(table + start);
      fill_row(table + start, start == 0);
      for (int i = last_ - 1; i >= 0 && ++counts_[i] == cutoffs_[i]; --i) counts_[i] = 0;
    }
    call.array<bool>("has_underflowed")[item] = std::fetestexcept(FE_UNDERFLOW);
  }

 private:
  struct Term {
    Element factor;
    const Element* row;
  };

  static KS_INLINE Element times(Element a, double b) {
    if constexpr (Ring::split) return {a.re * b, a.im * b};
    else return a * b;
  }
  Element entry(int i, int j) const { return matrix_[i * (last_ + 1) + j]; }  // for i >= j

  void gather_earlier_rows(const Element* row) {
    Term level[most_modes * (most_modes + 3) / 2], pivots[most_modes], partners[most_modes];
    int count = 0, occupied = 0;
    for (int i = 0; i < last_; ++i) {
      if (!counts_[i]) continue;
      const double pivot = as_pivot_[counts_[i]], partner = as_partner_[counts_[i]];
      const Element* below = row - steps_[i];
      pivots[occupied] = {times(entry(last_, i), pivot), below};
      partners[occupied++] = {times(entry(last_, i), partner), below};
      level[count++] = {times(loops_[i], pivot), below};
      if (counts_[i] > 1) {
        level[count++] = {times(entry(i, i), pivot * as_partner_[counts_[i] - 1]),
                          below - steps_[i]};
      }
      for (int j = 0; j < i; ++j) {
        if (!counts_[j]) continue;
        const double both = pivot * as_partner_[counts_[j]] + as_pivot_[counts_[j]] * partner;
        level[count++] = {times(entry(i, j), both), below - steps_[j]};
      }
    }
    combine(level, count, sums_[0]);
    combine(pivots, occupied, sums_[1]);
    combine(partners, occupied, sums_[2]);
  }

  // The table and the sums end in a spare vector.
  KS_INLINE void combine(const Term* terms, int count, Element* sums) const {
    for (i64 k = 0; k < length_; k += Ring::width) {
      Ring::store(sums + k, combination(terms, count, k));
    }
  }

  // Complex rows stay interleaved until the end, which saves two shuffles a term.
  static KS_INLINE Value combination(const Term* terms, int count, i64 k) {
    if constexpr (Ring::split) {
      Word by_real[2] = {}, by_imaginary[2] = {};
      for (int i = 0; i < count; ++i) {
        KS_UNROLL
        for (int half = 0; half < 2; ++half) {
          Word entries;
          std::memcpy(&entries, terms[i].row + k + half * Ring::width / 2, sizeof entries);
          by_real[half] += terms[i].factor.re * entries;
          by_imaginary[half] += terms[i].factor.im * entries;
        }
      }
      const Value a = Ring::load(reinterpret_cast<Element*>(by_real));
      const Value b = Ring::load(reinterpret_cast<Element*>(by_imaginary));
      return {a.re - b.im, a.im + b.re};
    } else {
      Value sum = {};
      for (int i = 0; i < count; ++i) sum += terms[i].factor * Ring::load(terms[i].row + k);
      return sum;
    }
  }

  void fill_row(Element* row, bool is_first) const {
    const auto& ring = ring_.scalar;
    double weight = 0;
    for (int i = 0; i < last_; ++i) weight += roots_[counts_[i]];
    Element before = {}, latest = row[0] = is_first ? ring.one() : times(sums_[0][0], 1 / weight);
    for (i64 k = 1; k < length_; ++k) {
      const double share = 1 / (weight + roots_[k]), pivot = as_pivot_[k] * share;
      Element sum = ring.add(times(sums_[0][k], share), times(sums_[2][k - 1], pivot));
      sum = ring.add(sum, times(sums_[1][k - 1], as_partner_[k] * share));
      sum = ring.mul_add(times(entry(last_, last_), pivot * as_partner_[k - 1]), before, sum);
      before = latest, latest = row[k] = ring.mul_add(times(loops_[last_], pivot), latest, sum);
    }
  }

  const Ring ring_{RingConstants{}};
  const int last_;
  const i64* cutoffs_;
  const Element *matrix_, *loops_;
  const double *as_pivot_, *as_partner_, *roots_;
  const i64 length_;
  Element* sums_[3];  // without the last mode; with it as the partner; with it as the pivot
  i64 steps_[most_modes], counts_[most_modes] = {};
};

// An exact ring needs just one pivot: the first index that has a copy.
template <class Ring>
void fill_exactly(Call& call, const Ring& ring) {
  using Element = typename Ring::Value;
  const int modes = call.integer("cutoffs");
  const i64* const cutoffs = call.array<const i64>("cutoffs");
  const Element* const as_partner = call.array<const Element>("as_partner");
  Element* table = call.array<Element>("table");
  i64 steps[most_modes], size = 1;
  for (int i = modes; i--; size *= cutoffs[i]) steps[i] = size;
  for (i64 item = 0; item < call.integer("has_underflowed"); ++item, table += size) {
    const Element *const matrix = call.row<const Element>("matrix", item),
                         *const loops = call.row<const Element>("loops", item);
    i64 counts[most_modes] = {};
    table[0] = ring.one();
    for (i64 place = 1, pivot = modes - 1; place < size; ++place) {
      call.poll();
      int raised = modes - 1;
      for (; ++counts[raised] == cutoffs[raised]; --raised) counts[raised] = 0;
      pivot = lesser<i64>(pivot, raised);
      const Element* const below = table + place - steps[pivot];
      Element sum = ring.mul(loops[pivot], *below);
      for (int j = pivot; j < modes; ++j) {
        const i64 copies = counts[j] - (j == pivot);
        if (copies)
          sum = ring.mul_add(ring.mul(matrix[j * modes + pivot], as_partner[copies]),
                             below[-steps[j]], sum);
      }
      table[place] = sum;
    }
  }
}

template <class Ring>
void fill_tables(Call& call) {
  const i64 items = call.integer("has_underflowed");
  for (i64 item = 0; item < items; ++item) Table<Ring>(call, item).fill(call, item, items);
}

}  // namespace

void hafnian_table(Call& call) {
#ifndef KS_BINARY_ONLY
  if (call.is_ring("float64")) return fill_tables<Lanes<Real, double>>(call);
  if (call.is_ring("complex128")) return fill_tables<Lanes<Complex, double>>(call);
#endif
  with_double_ring(call, [&](auto ring) {
    if constexpr (!decltype(ring)::is_float) fill_exactly(call, ring.scalar);
  });
}

}  // namespace KS_TARGET
