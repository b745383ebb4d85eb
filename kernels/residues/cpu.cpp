// Machine integers as the elements of an exact ring. An item is a run of `integers`, which begins
// at its entry of `starts` and fills a row of `target`. A task is a place in the run.
#include <atomic>

#include "../common/lanes.h"

namespace KS_TARGET {
namespace {

// What the low and the high word of an integer are multiplied by, and what its sign takes away.
template <class Element>
struct Weights {
  Element low, high, sign;
};

template <class Ring>
class Reducer {
 public:
  using Element = typename Ring::Element;
  static constexpr int block = 256;  // integers, whose words stay in the first level of the cache

  Reducer(const Ring& ring, const Weights<Element>& weights, u64 largest_element)
      : ring_(ring), weights_(weights), largest_element_(largest_element) {}

  // Returns false if some integer is no element of a binary field.
  template <class Integer>
  bool reduce(const Integer* from, Element* to, i64 count) const {
    u64 words[block];
    for (i64 done = 0; done < count; done += block) {
      const int filled = lesser<i64>(block, count - done);
      Integer padded[block];
      const Integer* integers = from + done;
      if (filled < block) {
        std::memset(padded, 0, sizeof(padded));
        integers = static_cast<Integer*>(std::memcpy(padded, integers, filled * sizeof(Integer)));
      }
      u64 largest = 0;
      for (int i = 0; i < block; ++i) largest = greater(largest, words[i] = integers[i]);
      if (!reduce_words(words, largest, std::is_signed_v<Integer>, to + done, filled)) return false;
    }
    return true;
  }

 private:
  using Value = typename Ring::Value;

  // The words are sign-extended, so a negative one is the largest.
  KS_OUTLINE bool reduce_words(const u64* words, u64 largest, bool is_signed, Element* to,
                               int count) const {
    const Ring ring = ring_;
    const bool has_signs = is_signed && largest >> 63;
    if constexpr (sizeof(Element) == sizeof(u64)) {
      if (!has_signs && largest <= largest_element_) {
        std::memcpy(to, words, count * sizeof(u64));
        return true;
      }
    }
    if constexpr (Ring::half != Half::never) {
      const Value low = Ring::splat(weights_.low), high = Ring::splat(weights_.high);
      const Value sign = Ring::splat(has_signs ? weights_.sign : 0);
      for (int i = 0; i < count; i += Ring::width) {
        const Element* const parts = reinterpret_cast<const Element*>(words + i);
        Value top = ring.load(parts), value;
        if constexpr (sizeof(Element) == sizeof(u64)) {
          value = ring.mul(low, top);
        } else {
          const Value first = top, second = ring.load(parts + Ring::width);
          top = shuffle<Unzip<1>>(first, second);
          value = ring.mul(low, shuffle<Unzip<0>>(first, second));
          if (largest >> 32) value = ring.mul_add(high, top, value);
        }
        const Value negative = -(top >> (8 * sizeof(Element) - 1));
        ring.store(to + i, ring.sub(value, sign & negative), count - i);
      }
    }
    return Ring::half != Half::never;
  }

  const Ring ring_;
  const Weights<Element> weights_;
  const u64 largest_element_;
};

struct Boolean {  // As in numpy, any byte but 0 is true.
  unsigned char byte;
  operator u64() const { return byte != 0; }
};

// Calls kernel(Integer{}) for numpy's type of this kind and size.
template <class Kernel>
void with_integer(char kind, int bytes, Kernel kernel) {
  if (kind == 'b') return kernel(Boolean{});
  auto either = [&](auto with_sign) {
    kind == 'i' ? kernel(with_sign) : kernel(std::make_unsigned_t<decltype(with_sign)>{});
  };
  if (bytes == 1) return either(static_cast<signed char>(0));
  if (bytes == 2) return either(short{});
  bytes == 4 ? either(int{}) : either(i64{});
}

}  // namespace

void residues(Call& call) {
  with_double_ring(call, [&](const auto ring) {
    using Ring = std::remove_const_t<decltype(ring)>;
    using Element = typename Ring::Element;
    if constexpr (!Ring::is_float) {
      const Reducer<Ring> reducer(ring, *call.array<const Weights<Element>, Element>("weights"),
                                  *call.array<const u64>("largest_element"));
      const i64 *starts = call.array<const i64>("starts"), length = call.end_task;
      const int threads = call.integer("threads");
      Element* const target = call.array<Element>("target");
      std::atomic<bool> is_outside = false;
      with_integer(call.integer("kind"), call.integer("bytes"), [&](auto integer) {
        const auto* const integers = call.array<const decltype(integer)>("integers");
        Call::in_parallel(threads, [&](int share) {
          const i64 first = length * share / threads, end = length * (share + 1) / threads;
          for (i64 item = call.first_item; item < call.end_item; ++item) {
            Element* const to = target + item * length + first;
            if (!reducer.reduce(integers + starts[item] + first, to, end - first))
              is_outside = true;
          }
        });
      });
      *call.array<bool>("is_outside") = is_outside;
    }
  });
}

}  // namespace KS_TARGET
