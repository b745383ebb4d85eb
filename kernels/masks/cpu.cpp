// The bitmasks of one size, in colex order, which is that of their values. A task is a place.
#include "../common/lanes.h"
// This needs the rings, and must not be sorted above them.
#include "../common/butterfly.h"

namespace KS_TARGET {
namespace {

// The sets that agree above the lowest elements lie together, and are read from a table of those.
struct LowSets {
  static constexpr int bits = 12;
  int starts[bits + 2] = {};  // by size
  u64 sets[(1 << bits) + lanes_of<Vector<u64>>] = {};

  LowSets() {
    for (int size = 0, next = 0; size <= bits; starts[++size] = next) {
      for (u64 set = 0; set < 1 << bits; ++set) {
        if (count_bits(set) == size) sets[next++] = set;
      }
    }
  }
};

// Returns the next number whose count of bits lies in [least, most].
u64 next_with_size(u64 set, int least, int most) {
  for (++set; count_bits(set) > most;) set += set & -set;
  while (count_bits(set) < least) set |= set + 1;
  return set;
}

}  // namespace

void masks(Call& call) {
  using Words = Lanes<Wrapping, u64>;
  static const LowSets low;
  const i64* const binomials = call.array<const i64>("binomials");
  const int size = call.integer("size");
  u64* out = call.array<u64>("out");

  u64 high = 0;
  i64 skipped = call.first_task;  // of the sets that have this high part
  for (int element = 62, left = size; left && element >= low.bits; --element) {
    const i64 without = binomials[element * binomial_stride + left];
    if (skipped >= without) high |= 1ull << (element - low.bits), skipped -= without, --left;
  }
  for (i64 wanted = call.end_task - call.first_task;; skipped = 0) {
    const int low_size = size - count_bits(high);
    const i64 first = low.starts[low_size] + skipped;
    const i64 count = lesser(wanted, low.starts[low_size + 1] - first);
    for (i64 i = 0; i < count; i += Words::width) {
      Words::store(out + i, Words::load(low.sets + first + i) | high << low.bits, count - i);
    }
    if (out += count; !(wanted -= count)) return;
    high = next_with_size(high, size - low.bits, size);
  }
}

}  // namespace KS_TARGET
