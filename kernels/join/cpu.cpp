// The join of three sparse sides; JoinJob in kronscale_gpu/jobs/join/job.py.
#include "../common/lanes.h"

namespace KS_TARGET {
namespace {

constexpr int chunk = 64;  // of y's sets, which get a bit each in one word
constexpr int mask_lanes = lanes_of<Vector<u64>>;

// Returns a bit for each set of a chunk that misses `set`.
KS_INLINE u64 disjoint_from(u64 set, const u64* sets) {
  Vector<u64> found{}, bits{};
  for (int lane = 0; lane < mask_lanes; ++lane) bits[lane] = 1ull << lane;
  KS_UNROLL
  for (int first = 0; first < chunk; first += mask_lanes, bits <<= mask_lanes) {
    Vector<u64> others;
    std::memcpy(&others, sets + first, sizeof others);
    found |= Vector<u64>((others & set) == 0) & bits;
  }
  u64 all = 0;
  for (int lane = 0; lane < mask_lanes; ++lane) all |= found[lane];
  return all;
}

// The sets of z, sorted by their hashes.
class Index {
 public:
  explicit Index(const Call& call)
      : shift_(call.integer("shift")),
        starts_(call.array<const int>("bucket_starts")),
        places_(call.array<const int>("hashed_places")),
        sets_(call.array<const u64>("hashed_sets")) {}

  // Returns the set's place in z, or -1.
  KS_INLINE int find(u64 set) const {
    const u64 bucket = set * 0x9E3779B97F4A7C15ull >> shift_;
    for (int i = starts_[bucket]; i < starts_[bucket + 1]; ++i) {
      if (sets_[i] == set) return places_[i];
    }
    return -1;
  }

 private:
  const int shift_;
  const int *starts_, *places_;
  const u64* sets_;
};

// A chunk of y stays in cache while all of a task's sets of x are tried against it.
template <class Scalar>
Sum<Scalar> join_item(const Call& call, const Scalar& ring, i64 item) {
  using Element = typename Scalar::Value;
  const Element *x = call.row<const Element>("x", item), *y = call.row<const Element>("y", item),
                *z = call.row<const Element>("z", item);
  const u64 *x_sets = call.array<const u64>("x_sets"),
            *y_sets = call.array<const u64>("padded_sets");
  const u64* shared = call.array<const u64>("shared_elements");
  const i64 x_count = call.integer("x_count"), y_count = call.integer("y_count");
  const i64 span = call.integer("span");
  const u64 everything = (1ull << call.integer("elements")) - 1;
  const Index index(call);
  Total<Scalar> total;
  for (i64 task = call.first_task; task < call.end_task; ++task) {
    const i64 end = lesser(x_count, (task + 1) * span);
    for (i64 first = 0; first < y_count; first += chunk) {
      call.poll();
      const u64 present = ~0ull >> greater<i64>(0, first + chunk - y_count);
      for (i64 a = task * span; a < end; ++a) {
        if (x_sets[a] & shared[first / chunk]) continue;
        for (u64 left = disjoint_from(x_sets[a], y_sets + first) & present; left;
             left &= left - 1) {
          const i64 b = first + lowest_bit(left);
          const int c = index.find(everything ^ x_sets[a] ^ y_sets[b]);
          if (c < 0) continue;
          Sum<Scalar> term;
          term.add(ring, ring.mul(ring.mul(x[a], y[b]), z[c]));
          total.add(ring, term);
        }
      }
    }
  }
  return total.result(ring);
}

}  // namespace

void join(Call& call) {
  with_ring(call, [&](auto ring) {
    auto* out = call.array<typename decltype(ring)::Element>("out");
    for (i64 item = call.first_item; item < call.end_item; ++item) {
      const auto sum = join_item(call, ring.scalar, item);
      *out++ = sum.value;
      *out++ = sum.size;
    }
  });
}

}  // namespace KS_TARGET
