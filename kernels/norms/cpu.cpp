// The Euclidean norm and the largest size in each row of real floats, in one reading. An item is a
// row, and a task is a column.
#include "../common/lanes.h"

namespace KS_TARGET {
namespace {

template <class Float>
void measure_rows(Call& call) {
  using Ring = Lanes<Real, Float>;
  constexpr int chains = 4, step = chains * Ring::width;
  constexpr i64 run = 8192;  // entries, after which the squares go on in a double
  double* out = call.array<double>("out");
  for (i64 item = call.first_item; item < call.end_item; ++item, out += 2) {
    const Float* const row = call.row<Float>("rows", item);
    double total = 0, most = 0;
    for (i64 first = call.first_task; first < call.end_task; first += run) {
      const i64 end = lesser(first + run, call.end_task);
      Vector<Float> squares[chains] = {}, largest[chains] = {};
      auto take = [&](int chain, Vector<Float> value) KS_INLINE_LAMBDA {
        squares[chain] += value * value;
        largest[chain] = greater(largest[chain], absolute(value));
      };
      i64 i = first;
      for (; i + step <= end; i += step) {
        KS_UNROLL
        for (int chain = 0; chain < chains; ++chain) {
          take(chain, Ring::load(row + i + chain * Ring::width));
        }
      }
      for (; i < end; i += Ring::width) take(0, Ring::load(row + i, end - i));
      KS_UNROLL
      for (int chain = 1; chain < chains; ++chain) {
        squares[0] += squares[chain], largest[0] = greater(largest[0], largest[chain]);
      }
      for (int lane = 0; lane < Ring::width; ++lane) {
        total += squares[0][lane], most = greater<double>(most, largest[0][lane]);
      }
    }
    out[0] = __builtin_sqrt(total), out[1] = most;
  }
}

}  // namespace

void norms(Call& call) {
  if (call.is_ring("float32")) measure_rows<float>(call);
  else measure_rows<double>(call);
}

}  // namespace KS_TARGET
