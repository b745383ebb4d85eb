// Walks on the flip graph over GF(2); FlipsJob in kronscale_gpu/jobs/flips/job.py.
//
// Two terms that share a factor can be rewritten: u v w + u v' w' = u (v + v') w + u v' (w' + w).
// A factor that becomes zero takes its term along, which is how the rank falls.
#include "../common/lanes.h"

namespace KS_TARGET {
namespace {

using Factor = unsigned __int128;

class Walk {
 public:
  int rank;

  Walk(Call call, u64 seed) : rank(call.integer("rank")), state_(seed) {
    const int capacity = rank + call.integer("margin");
    pairs_ = call.take<Pair>(3 * capacity * capacity / 2);
    const char* terms = call.array<const char, u64>("terms");
    for (int side = 0; side < 3; ++side) {
      factors_[side] = call.take<Factor>(capacity), hashes_[side] = call.take<u32>(capacity + 16);
      for (int i = 0; i < rank; ++i)
        std::memcpy(&factors_[side][i], terms + 16 * (3 * i + side), 16);
    }
    list_pairs();
  }

  bool can_flip() const { return pair_count_; }
  KS_INLINE void flip_any() { flip(pairs_[below(pair_count_)]); }

  void split() {
    const int side = below(3), i = below(rank), j = below(rank);
    const Factor shared = factors_[side][j];
    if (factors_[side][i] == shared) return;
    for (Factor* factors : factors_) factors[rank] = factors[i];
    factors_[side][rank++] = shared, factors_[side][i] ^= shared;
    list_pairs();
    flip({short(side), short(rank - 1), short(j)});
  }

  void write(u64* out) const {
    for (int i = 0; i < 3 * rank; ++i) std::memcpy(out + 2 * i, &factors_[i % 3][i / 3], 16);
  }

 private:
  struct alignas(8) Pair {
    short side, i, j;
  };

  KS_INLINE int below(u64 limit) {
    state_ = state_ * 6364136223846793005 + 1442695040888963407;
    return (state_ >> 32) * limit >> 32;
  }

  static KS_INLINE u32 hash(Factor factor) {
    return (u64(factor) + u64(factor >> 64) * 0xbf58476d1ce4e5b9) * 0x9e3779b97f4a7c15 >> 32;
  }

  void list_pairs() {
    pair_count_ = 0;
    for (short side = 0; side < 3; ++side) {
      for (short i = 0; i < rank; ++i) {
        hashes_[side][i] = hash(factors_[side][i]);
        for (short j = i + 1; j < rank; ++j) {
          if (factors_[side][i] == factors_[side][j]) pairs_[pair_count_++] = {side, i, j};
        }
      }
    }
  }

  // Few factors are equal, so their hashes are first compared a vector at a time.
  KS_INLINE void add_to(short i, short side, Factor change) {
    using Hashes = Vector<u32>;
    constexpr int width = lanes_of<Hashes>;
    const Factor factor = factors_[side][i] ^= change;
    int count = 0;
    for (int at = 0; at < pair_count_; ++at) {
      const Pair pair = pairs_[count] = pairs_[at];
      count += (pair.side != side) | ((pair.i != i) & (pair.j != i));
    }
    const u32 wanted = hash(factor);
    for (short first = 0; first < rank; first += width) {
      Hashes hashes;
      std::memcpy(&hashes, hashes_[side] + first, sizeof hashes);
      const auto matches = Vector<u64>(hashes == wanted);
      u64 any = 0;
      KS_UNROLL
      for (int lane = 0; lane < width / 2; ++lane) any |= matches[lane];
      for (short j = first; any && j < lesser(rank, first + width); ++j) {
        if (j != i && factors_[side][j] == factor) pairs_[count++] = {side, i, j};
      }
    }
    hashes_[side][i] = wanted, pair_count_ = count;
  }

  KS_INLINE void flip(Pair pair) {
    const int choice = below(4);
    const short a = (pair.side + 1 + choice % 2) % 3, b = (pair.side + 2 - choice % 2) % 3;
    const short i = choice > 1 ? pair.j : pair.i, j = choice > 1 ? pair.i : pair.j;
    const int growth = growth_by(a, i, j) + growth_by(b, j, i);
    if (growth > 0 && below(warmth + growth) >= warmth) return;
    add_to(i, a, factors_[a][j]);
    add_to(j, b, factors_[b][i]);
    if (!factors_[a][i] || !factors_[b][j]) return drop_zeros();
    for (int at = pair_count_; at-- && (pairs_[at].i == i || pairs_[at].i == j);) {
      if (merges(pairs_[at])) return drop_zeros();
    }
  }

  // Returns the change in the entries of term i's factor, if term j's is added to it.
  KS_INLINE int growth_by(int side, int i, int j) const {
    auto entries = [](Factor factor) { return count_bits(factor) + count_bits(factor >> 64); };
    return entries(factors_[side][i] ^ factors_[side][j]) - entries(factors_[side][i]);
  }

  // Merges two terms if they share a second factor too.
  KS_INLINE bool merges(Pair pair) {
    for (int turn = 1; turn <= 2; ++turn) {
      Factor *second = factors_[(pair.side + turn) % 3],
             *third = factors_[(pair.side + 3 - turn) % 3];
      if (second[pair.i] != second[pair.j]) continue;
      third[pair.i] ^= third[pair.j], third[pair.j] = 0;
      return true;
    }
    return false;
  }

  void drop_zeros() {
    int kept = 0;
    for (int i = 0; i < rank; ++i) {
      for (Factor* factors : factors_) factors[kept] = factors[i];
      kept += factors_[0][i] && factors_[1][i] && factors_[2][i];
    }
    rank = kept;
    list_pairs();
  }

  static constexpr int warmth = 5;  // as WARMTH in job.py

  u64 state_;
  Factor* factors_[3];
  u32* hashes_[3];
  Pair* pairs_;  // that share a factor
  int pair_count_;
};

}  // namespace

void flips(Call& call) {
  const i64 wanted = call.integer("wanted"), patience = call.integer("patience");
  const i64 margin = call.integer("margin");
  u64* out = call.array<u64>("out");
  for (i64 task = call.first_task; task < call.end_task; ++task) {
    Walk walk(call, call.integer("seed") + task * 0x9e3779b97f4a7c15);
    i64 best = walk.rank + 1, flips = 0;
    for (i64 idle = 0, left = 0;; ++flips, ++idle, --left) {
      if (walk.rank < best) {
        best = walk.rank, idle = 0, left = call.integer("flips");
        if (!out[0] || u64(best) < out[0]) {
          std::memset(out + 3, 0, 48 * call.integer("rank"));
          out[0] = best, out[1] = task, walk.write(out + 3);
        }
      }
      const bool may_split = walk.rank < best + margin;
      if (!left || best <= wanted || !(may_split || walk.can_flip())) break;
      call.poll();
      if (may_split && (idle >= patience || !walk.can_flip())) walk.split(), idle = 0;
      else walk.flip_any();
    }
    out[2] += flips;
  }
}

}  // namespace KS_TARGET
