// The permanents of one matrix under a batch of patterns, as far as they are short and accurate.
#include "roots.h"

namespace KS_TARGET {
namespace {

// In points times columns. Past these the planner's jobs are faster, or Ctrl-C would wait.
constexpr double most_plain_work = 1 << 19, most_work = 1 << 28, setup_work = 500;

template <class Ring, Wanted wanted>
void evaluate_all(Call& call, const small::Permanents& batch) {
  RootsOfUnity<Ring, wanted> sum(call, batch);
  const i64 outputs = wanted == Wanted::value    ? 1
                      : wanted == Wanted::minors ? batch.width
                                                 : batch.width * batch.height;
  Side rows, columns;
  rows.step = rows.out_step = batch.width, columns.step = columns.out_step = 1;
  double work_left = most_work;
  auto read = [](Side& side, small::Counts counts, int length, i64 item) {
    if (!item || counts.step) side.is_fit = side.read(counts.first + item * counts.step, length);
    return side.is_fit;
  };
  // A short side that every item shares keeps its points laid out.
  auto cost = [&](const Side& side, small::Counts counts) {
    return batch.items > 1 && !counts.step && side.points <= 32 ? 0 : side.points;
  };
  auto evaluate = [&](i64 item) {
    const bool has_rows = read(rows, batch.rows, batch.height, item);
    if (!read(columns, batch.columns, batch.width, item) || !has_rows || work_left <= 0 ||
        rows.total + (wanted == Wanted::minors) != columns.total) {
      return false;
    }
    const bool transposes =
        wanted != Wanted::minors && cost(columns, batch.columns) < cost(rows, batch.rows);
    const Side &summed = transposes ? columns : rows, &other = transposes ? rows : columns;
    const bool is_plain = wanted == Wanted::value && summed.total == summed.count;
    const double work = summed.points * (other.count + (other.total - other.count) / 4);
    if (work > (is_plain ? most_plain_work : work_left)) return false;
    work_left -= work + setup_work;
    return sum.evaluate(summed, other, batch.out + item * outputs);
  };
  for (i64 item = 0; item < batch.items; ++item) {
    if (!evaluate(item)) batch.out[item * outputs].re = __builtin_nan("");
  }
}

template <class Ring>
void evaluate_in(Call& call, const small::Permanents& batch) {
  with_constant<0, 2>(int(batch.wanted),
                      [&](auto wanted) { evaluate_all<Ring, Wanted(wanted.value)>(call, batch); });
}

// Then the roots are 1 and -1.
bool has_no_repeats(small::Counts counts, int length, i64 items) {
  for (i64 at = 0; at < (items - 1) * counts.step + length; ++at) {
    if (counts.first[at] > 1) return false;
  }
  return true;
}

}  // namespace

void small_permanents(Call& call) {
#ifdef KS_BINARY_ONLY
  call.fail("this kernel is not built for the ring");
#else
  const auto& batch = *call.array<const small::Permanents>("batch");
  const bool stays_real = batch.is_real && has_no_repeats(batch.rows, batch.height, batch.items) &&
                          has_no_repeats(batch.columns, batch.width, batch.items);
  if (stays_real) evaluate_in<Lanes<Real, double> >(call, batch);
  else evaluate_in<Lanes<Complex, double> >(call, batch);
#endif
}

}  // namespace KS_TARGET
