// Partial solutions of a long cycle: the degrees on a bag's slots, and which path ends meet.
#pragma once

#include <cstdint>
#include <cstring>
#include <type_traits>

#include "../common/budget.h"

namespace KS_TARGET {

// How many forgotten vertices a partial solution leaves out. A Hamiltonian one does not store
// it.
template <bool MaySkip>
struct Skips {
  u32 count;
  u32 skipped() const { return count; }
  void skip(u32 more) { count += more; }
};

template <>
struct Skips<false> {
  u32 skipped() const { return 0; }
  void skip(u32) {}
};

template <int Slots, bool MaySkip>
struct Partial : Skips<MaySkip> {
  using Mask =
      std::conditional_t<Slots <= 16, std::uint16_t, std::conditional_t<Slots <= 32, u32, u64>>;

  Mask ones, twos;            // the slots of degree 1 and of degree 2
  unsigned char mate[Slots];  // the other end of a path; 0 for the other slots
  u32 trace;                  // its edges; not part of its identity

  int degree(int slot) const { return (ones >> slot & 1) + 2 * (twos >> slot & 1); }
  bool same_degrees(const Partial& other) const { return ones == other.ones && twos == other.twos; }
  bool same(const Partial& other) const {
    return same_degrees(other) && !std::memcmp(mate, other.mate, Slots);
  }
  u64 degrees_hash() const { return mix(ones * 0x2545f4914f6cdd1d + twos); }
  u64 hash() const {
    u64 result = twos, words[Slots / 8];
    std::memcpy(words, mate, Slots);
    for (u64 word : words) result = (result ^ result >> 31) * 0x2545f4914f6cdd1d + word;
    return mix(result);
  }
};

// Glues the paths of two partial solutions whose degrees fit. Returns how many cycles close,
// though at most 2.
template <class Entry>
int glue(const Entry& a, const Entry& b, Entry& glued) {
  u64 inner = a.ones & b.ones;
  glued = {};
  glued.skip(a.skipped() + b.skipped());
  glued.ones = a.ones ^ b.ones, glued.twos = a.twos | b.twos | inner;
  auto follow = [&](int slot, bool in_a) {
    for (;; in_a = !in_a) {
      slot = (in_a ? a : b).mate[slot];
      if (!(inner >> slot & 1)) return slot;
      inner ^= 1ull << slot;
    }
  };
  for (u64 ends = glued.ones; ends;) {
    const int start = lowest_bit(ends), end = follow(start, a.ones >> start & 1);
    glued.mate[start] = end, glued.mate[end] = start;
    ends ^= 1ull << start | 1ull << end;
  }
  if (!inner) return 0;
  follow(lowest_bit(inner), true);
  return inner ? 2 : 1;
}

// Keeps matchings of the same ends only while they are independent over GF(2), as rows of the
// matchings connectivity matrix. On `ends` ends its rank is 2^(ends / 2 - 1).
class RankFilter {
 public:
  static u64 rank(int ends) { return ends ? 1ull << (ends / 2 - 1) : 1; }

  void begin(int ends) {
    ends_ = ends, words_ = (rank(ends) + 63) / 64, kept_ = 0;
    rows_.assign(rank(ends) * words_, 0);
  }

  template <class Entry>
  bool keeps(const Entry& partial) {
    if (kept_ == rank(ends_)) return false;
    int number = 0;
    for (u64 ends = partial.ones; ends; ends &= ends - 1) {
      mate_[number++] = count_bits(partial.ones & ((1ull << partial.mate[lowest_bit(ends)]) - 1));
    }
    row_.assign(words_, 0);
    mark_cycles(0, 0, 0);
    for (u64 word = 0; word < words_; ++word) {
      while (row_[word]) {
        u64* const known = &rows_[(64 * word + lowest_bit(row_[word])) * words_];
        if (!known[word]) return std::memcpy(known, row_.data(), 8 * words_), ++kept_;
        for (u64 i = word; i < words_; ++i) row_[i] ^= known[i];
      }
    }
    return false;
  }

 private:
  // Sets a bit for each basis matching that makes one cycle with `mate_`. Bit k of its number
  // chooses which of the ends 2k + 1 and 2k + 2 meets the open one.
  void mark_cycles(int k, int open, u64 number) {
    if (2 * k + 2 == ends_) return void(row_[number / 64] |= 1ull << number % 64);
    for (int bit = 0; bit < 2; ++bit) {
      const int met = 2 * k + 1 + bit, a = mate_[open], b = mate_[met];
      if (a == met) continue;
      mate_[a] = b, mate_[b] = a;
      mark_cycles(k + 1, 2 * k + 2 - bit, number | u64(bit) << k);
      mate_[a] = open, mate_[b] = met;
    }
  }

  int ends_, mate_[64];
  u64 words_, kept_;
  List<u64> rows_, row_;  // rows_ by their lowest bit
};

}  // namespace KS_TARGET
