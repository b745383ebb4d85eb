// The frontier count of weighted exact covers; counts/covers/layout.py lays it out.
//
// A state packs, for each item on the frontier, how many of its copies are covered. States wait in
// buckets by the first copy that is not, and each bucket is emptied into later ones.
#include <type_traits>

#include "weights.h"

namespace KS_TARGET {
namespace {

struct Field {  // where an item is counted
  i64 word, shift, mask, capacity;
  i64 first;  // a step's first bucket; or where a member's numbers of free copies begin
};

template <int Words>
struct Key {
  u64 word[Words];  // the top bit of the first is always set, so an empty slot is zero

  i64 count(const Field& field) const {
    return word[Words > 1 ? field.word : 0] >> field.shift & field.mask;
  }
  int byte(int i) const { return word[i / 8] >> 8 * (i % 8) & 255; }
  void increment(const Field& field) { word[Words > 1 ? field.word : 0] += 1ull << field.shift; }
  bool matches(const Key& mask, const Key& wanted) const {
    u64 differences = 0;
    for (int i = 0; i < Words; ++i) differences |= (word[i] & mask.word[i]) ^ wanted.word[i];
    return !differences;
  }
  bool operator==(const Key& other) const {
    u64 differences = 0;
    for (int i = 0; i < Words; ++i) differences |= word[i] ^ other.word[i];
    return !differences;
  }
  void flip(const Key& bits) {
    for (int i = 0; i < Words; ++i) word[i] ^= bits.word[i];
  }
  void clear(const Key& bits) {
    for (int i = 0; i < Words; ++i) word[i] &= ~bits.word[i];
  }
  u64 hash() const {
    u64 result = 0;
    for (int i = 0; i < Words; ++i) result = mix(result ^ word[i]);
    return result;
  }
};

template <class Ring, int Words>
class Frontier {
 public:
  using Value = typename Ring::Value;
  using Weight = typename Ring::Weight;
  using State = Key<Words>;

  Frontier(const Call& call, Ring ring)
      : ring_(ring),
        call_(call),
        step_count_(call.integer("steps")),
        steps_(call.array<const Field, i64>("steps")),
        members_(call.array<const Field, i64>("members")),
        closings_(call.array<const Closing, u64>("closings")),
        singles_(call.array<const State, u64>("singles")),
        option_bounds_(call.array<const i64>("option_bounds")),
        member_bounds_(call.array<const i64>("member_bounds")),
        weights_(call.array<const Weight, char>("weights")),
        free_copies_(call.array<const Weight, char>("free_copies")),
        has_members_(call.integer("members") > 0),
        buckets_(call.integer("states")) {}

  Value count() {
    double* const sizes = call_.array<double>("states");
    push({{1ull << 63}}, 0, ring_.one());
    for (i64 step = 0, bucket = 0; step < step_count_; ++step) {
      *call_.array<double>("progress") = double(step) / step_count_;
      for (i64 copy = 0; copy < steps_[step].capacity; ++copy, ++bucket) {
        flush();
        Table table = std::move(buckets_[bucket]);
        sizes[bucket] = table.size;
        if constexpr (std::is_same_v<Value, double>) {
          if (const i64 beam = call_.integer("beam")) sizes[bucket] = thin(table, beam);
        }
        tabulate_clashes(step, table.size);
        for (const Entry& entry : table.entries) {
          if (entry.state.word[0]) expand(entry, step);
        }
      }
    }
    return total_;
  }

 private:
  struct Entry {
    State state;
    Value value;
  };
  struct Table {
    Zeroed<Entry> entries;  // open addressing
    std::size_t size = 0;
  };
  struct Closing {  // of the items that no later step can cover
    State all, required, full;
  };
  struct Pending {
    Entry entry;
    Table* table;
    u64 hash;
  };

  // Tabulates which of each 64 options clash with each value of a state's byte, for wide steps.
  KS_OUTLINE void tabulate_clashes(i64 step, std::size_t states) {
    const i64 first = option_bounds_[step], count = option_bounds_[step + 1] - first;
    const bool pays = Words <= most_tabulated && count > 2 * bytes && states > 500;
    clashes_.assign(pays * (count + 63) / 64 * bytes * 256, 0);
    for (i64 option = 0; pays && option < count; ++option) {
      u64* table = &clashes_[option / 64 * bytes * 256];
      for (int byte = 0; byte < bytes; ++byte, table += 256) {
        const int bits = singles_[first + option].byte(byte);
        for (int value = 0; bits && value < 256; ++value)
          table[value] |= u64(!!(bits & value)) << option % 64;
      }
    }
  }

  void expand(const Entry& entry, i64 step) {
    const State none = {}, state = entry.state;
    const u64* table = clashes_.data();
    for (i64 first = option_bounds_[step], end = option_bounds_[step + 1]; first < end;
         first += 64) {
      call_.spend(100);
      const int count = lesser<i64>(64, end - first);
      u64 clashing = 0;  // most do, and no branch could foresee which
      if (Words > most_tabulated || clashes_.empty()) {
        for (int i = count; i--;)
          clashing = 2 * clashing + !state.matches(singles_[first + i], none);
      } else {
        KS_UNROLL
        for (int byte = 0; byte < bytes; ++byte, table += 256) clashing |= table[state.byte(byte)];
      }
      for (u64 free = ~clashing & ~0ull >> (64 - count); free; free &= free - 1) {
        take(entry, step, first + lowest_bit(free));
      }
    }
  }

  void take(Entry entry, i64 step, i64 option) {
    entry.state.flip(singles_[option]);
    if (has_members_) {
      if (steps_[step].capacity > 1) entry.state.increment(steps_[step]);
      for (i64 i = member_bounds_[option]; i < member_bounds_[option + 1]; ++i) {
        const i64 used = entry.state.count(members_[i]);
        if (used == members_[i].capacity) return;
        entry.value = ring_.times(entry.value, free_copies_[members_[i].first + used]);
        entry.state.increment(members_[i]);
      }
    }
    push(entry.state, step, ring_.times(entry.value, weights_[option]));
  }

  // Insertions wait in a short queue while their slots are fetched.
  void push(State state, i64 step, const Value& value) {
    for (; step < step_count_ && state.count(steps_[step]) == steps_[step].capacity; ++step) {
      if (!state.matches(closings_[step].required, closings_[step].full)) return;
      state.clear(closings_[step].all);
    }
    if (step == step_count_) return void(total_ = ring_.add(total_, value));
    Pending& pending = queue_[pushed_++ % queue_length];
    if (pending.table) insert(pending);
    Table& table = buckets_[steps_[step].first + state.count(steps_[step])];
    pending = {{state, value}, &table, state.hash()};
    if (table.size) __builtin_prefetch(&table.entries[pending.hash & (table.entries.size() - 1)]);
  }

  KS_OUTLINE void flush() {
    for (Pending& pending : queue_) {
      if (pending.table) insert(pending);
      pending.table = nullptr;
    }
  }

  static Entry& slot(const Zeroed<Entry>& entries, const State& state, u64 hash) {
    for (const u64 mask = entries.size() - 1;; ++hash) {
      Entry& entry = entries[hash & mask];
      if (!entry.state.word[0] || entry.state == state) return entry;
    }
  }

  void insert(const Pending& pending) {
    Table& table = *pending.table;
    if (3 * table.size >= 2 * table.entries.size()) grow(table);
    Entry& entry = slot(table.entries, pending.entry.state, pending.hash);
    table.size += !entry.state.word[0];
    entry = {pending.entry.state, ring_.add(entry.value, pending.entry.value)};
  }

  KS_OUTLINE void grow(Table& table) const {
    const std::size_t slots = table.entries.size();
    Zeroed<Entry> larger(call_, slots < 1 << 18 ? greater<u64>(8, 4 * slots) : 2 * slots);
    for (const Entry& entry : table.entries) {
      call_.poll();
      if (entry.state.word[0]) slot(larger, entry.state, entry.state.hash()) = entry;
    }
    table.entries = std::move(larger);
  }

  // Thins an estimate to about `beam` states, drawn by weight, and returns the total weight.
  static double thin(Table& table, std::size_t beam) {
    double total = 0, position = 0.5;
    for (const Entry& entry : table.entries) total += entry.value;
    if (table.size <= beam) return total;
    for (Entry& entry : table.entries) {
      const i64 before = i64(position);
      position += total < 1e300 ? entry.value * beam / total : 0;
      entry.value = (i64(position) - before) * total / beam;
      if (i64(position) == before) entry = {};
    }
    return total;
  }

  static constexpr int queue_length = 16, most_tabulated = 2, bytes = 8 * Words;

  Ring ring_;
  const Call& call_;
  i64 step_count_;
  const Field *steps_, *members_;
  const Closing* closings_;
  const State* singles_;  // an option's items of one copy
  const i64 *option_bounds_, *member_bounds_;
  const Weight *weights_, *free_copies_;
  bool has_members_;
  List<Table> buckets_;
  List<u64> clashes_;
  Pending queue_[queue_length] = {};
  u64 pushed_ = 0;
  Value total_{};
};

template <int Words, class Ring>
typename Ring::Value count(const Call& call, Ring ring) {
  if constexpr (Words < 16) {
    if (call.integer("words") > Words) return count<2 * Words>(call, ring);
  }
  return Frontier<Ring, Words>(call, ring).count();
}

}  // namespace

void frontier(Call& call) {
  count_in_ring(call, [&](auto ring) { return count<1>(call, ring); });
}

}  // namespace KS_TARGET
