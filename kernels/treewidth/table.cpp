// A Hamiltonian or a longest cycle by representative matchings, along the steps of
// searches/treewidth/walk.py.
#include <algorithm>
#include <utility>

#include "matchings.h"
#include "traces.h"

namespace KS_TARGET {
namespace {

struct Step {  // as walk.Step
  enum : u64 { leaf, edge, join } kind;
  u64 edge_number, touched, live, needy, finished, may_close, required, capped, forgotten;
};

template <int Slots, bool MaySkip>
class Programme {
 public:
  using Entry = Partial<Slots, MaySkip>;
  using Table = List<Entry>;

  explicit Programme(const Call& call)
      : call_(call),
        traces_(call.integer("is_used")),
        vertices_(call.integer("vertices")),
        enough_(call.integer("enough")),
        least_(*call.array<int>("least")) {}

  void run() {
    fill_tables();
    traces_.mark_edges(best_, call_.array<bool>("is_used"));
  }

 private:
  void fill_tables() {
    const Step* steps = call_.array<const Step, u64>("steps");
    const i64 count = call_.integer("steps");
    for (i64 i = 0; i < count && !is_found_; ++i) {
      *call_.array<double>("progress") = double(i) / count;
      step_ = steps[i];
      if (step_.kind == Step::leaf) {
        stack_.emplace_back(1);
        continue;
      }
      index_ = Zeroed<u32>(call_, slots_for(2 * stack_.back().size()));
      result_.reserve(stack_.back().size() * 5 / 4);
      step_.kind == Step::edge ? add_edge() : join();
      flush();
      if (result_.empty()) return;
      stack_.back() = std::move(result_);
      result_ = Table(), index_ = {};
      if (step_.finished || step_.kind == Step::join) keep_representatives(stack_.back());
      traces_.collect(call_, [&](auto visit) {
        visit(best_);
        for (Table& table : stack_) {
          for (Entry& entry : table) call_.poll(), visit(entry.trace);
        }
      });
    }
  }

  struct Pending {
    Entry entry;
    u32 other_trace;
    u64 hash;
  };

  static std::size_t slots_for(std::size_t entries) {
    return std::size_t(4) << (63 - __builtin_clzll(entries + 2));
  }

  // The degree filter: a vertex must still be able to reach degree 2, or else be left out.
  bool is_viable(u64 ones, u64 twos, int skipped) const {
    if (!MaySkip) return !(step_.finished & ~twos) && !(step_.needy & ~(ones | twos));
    if ((step_.finished & ones) || (step_.capped & twos)) return false;
    return skipped + count_bits((step_.finished | step_.needy) & ~(ones | twos)) <=
           vertices_ - least_;
  }

  void add_edge() {
    const int u = lowest_bit(step_.touched), v = lowest_bit(step_.touched & (step_.touched - 1));
    const u32 trace = step_.edge_number + 1;
    for (Entry entry : stack_.back()) {
      call_.spend(40);
      if (is_viable(entry.ones, entry.twos, entry.skipped())) push(entry, 0);
      if (entry.twos & step_.touched) continue;
      const int a = entry.degree(u) ? entry.mate[u] : u, b = entry.degree(v) ? entry.mate[v] : v;
      entry.twos |= entry.ones & step_.touched, entry.ones ^= step_.touched;
      if (a == v) {
        close(entry, trace);
      } else if (is_viable(entry.ones, entry.twos, entry.skipped())) {
        entry.mate[u] = entry.mate[v] = 0;
        entry.mate[a] = b, entry.mate[b] = a;
        push(entry, trace);
      }
    }
  }

  // One cycle has closed. It counts if no other path is open.
  void close(const Entry& entry, u32 other_trace) {
    const int length = step_.forgotten - entry.skipped() + count_bits(entry.twos);
    const bool is_whole =
        !entry.ones && !(step_.required & ~entry.twos) && !(step_.capped & entry.twos);
    if (!step_.may_close || !is_whole || length < least_) return;
    best_ = traces_.unite(entry.trace, other_trace);
    least_ = length + 1, is_found_ = length >= enough_;
  }

  // The trie join. Sorting by the degrees on the shared slots makes each table an implicit trie.
  void join() {
    Table right = std::move(stack_.back());
    stack_.pop_back();
    Table& left = stack_.back();
    for (Table* table : {&left, &right})
      sort(table->data(), table->data() + table->size(), step_.touched);
    descend(left.data(), left.data() + left.size(), right.data(), right.data() + right.size(),
            step_.touched);
  }

  void sort(Entry* first, Entry* end, u64 slots) const {
    call_.spend(3 * (end - first));
    if (!slots || end - first < 2) return;
    const int slot = lowest_bit(slots);
    for (int degree = 0; degree <= 2; ++degree) {
      Entry* rest = std::partition(first, end, [&](auto& e) { return e.degree(slot) == degree; });
      sort(first, rest, slots & (slots - 1));
      first = rest;
    }
  }

  void descend(const Entry* a, const Entry* a_end, const Entry* b, const Entry* b_end, u64 slots) {
    if (a == a_end || b == b_end || is_found_) return;
    if (!slots || (a_end - a) * (b_end - b) <= 16) return pair_up(a, a_end, b, b_end);
    const int slot = lowest_bit(slots);
    auto cut = [&](const Entry* first, const Entry* end, int degree) {
      return std::partition_point(first, end, [&](auto& e) { return e.degree(slot) < degree; });
    };
    const Entry* left[] = {a, cut(a, a_end, 1), cut(a, a_end, 2), a_end};
    const Entry* right[] = {b, cut(b, b_end, 1), cut(b, b_end, 2), b_end};
    const int least = MaySkip ? 0 : step_.finished >> slot & 1 ? 2 : step_.needy >> slot & 1;
    for (int i = 0; i <= 2; ++i) {
      for (int j = greater(0, least - i); i + j <= 2; ++j) {
        descend(left[i], left[i + 1], right[j], right[j + 1], slots & (slots - 1));
      }
    }
  }

  void pair_up(const Entry* a, const Entry* a_end, const Entry* b_first, const Entry* b_end) {
    for (; a < a_end; ++a) {
      call_.spend(20 * (b_end - b_first));
      for (const Entry* b = b_first; b < b_end; ++b) {
        if ((a->twos & (b->ones | b->twos)) || (b->twos & a->ones)) continue;
        const u64 twos = a->twos | b->twos | (a->ones & b->ones);
        if (!is_viable(a->ones ^ b->ones, twos, a->skipped() + b->skipped())) continue;
        Entry glued;
        const int cycles = glue(*a, *b, glued);
        glued.trace = a->trace;
        if (cycles == 0) push(glued, b->trace);
        if (cycles == 1) close(glued, b->trace);
      }
    }
  }

  // Insertions wait in a short queue while their slots are fetched.
  void push(Entry entry, u32 other_trace) {
    if (MaySkip) entry.skip(count_bits(step_.finished & ~entry.twos));
    entry.twos &= ~step_.finished;
    Pending& pending = queue_[pushed_ % queue_length];
    if (pushed_++ >= queue_length) insert(pending);
    pending = {entry, other_trace, entry.hash()};
    __builtin_prefetch(&index_[pending.hash & (index_.size() - 1)]);
  }

  void flush() {
    for (u64 i = 0; i < lesser(pushed_, queue_length); ++i) insert(queue_[i]);
    pushed_ = 0;
  }

  void insert(const Pending& pending) {
    u32& place =
        find(result_, pending.hash, [&](auto& entry) { return entry.same(pending.entry); });
    if (place) {
      Entry& known = result_[place - 1];
      if (pending.entry.skipped() >= known.skipped()) return;
      known = pending.entry, known.trace = traces_.unite(known.trace, pending.other_trace);
      return;
    }
    if (result_.size() >= ~0u - 1) throw std::bad_alloc();
    if (result_.size() == result_.capacity()) enlarge();
    result_.push_back(pending.entry);
    result_.back().trace = traces_.unite(pending.entry.trace, pending.other_trace);
    place = result_.size();
    if (2 * result_.size() < index_.size()) return;
    index_ = Zeroed<u32>(call_, 4 * index_.size());
    for (std::size_t i = 0; i < result_.size(); ++i) {
      call_.poll();
      find(result_, result_[i].hash(), [](auto&) { return false; }) = i + 1;
    }
  }

  void enlarge() {
    Table larger;
    larger.reserve(result_.size() * 3 / 2 + 16);
    for (const Entry& entry : result_) call_.poll(), larger.push_back(entry);
    result_.swap(larger);
  }

  // The slot of `index_` that holds one more than a matching entry's place, or else an empty one.
  template <class Matches>
  u32& find(const Table& table, u64 hash, Matches matches) {
    for (const u64 mask = index_.size() - 1;; ++hash) {
      u32& place = index_[hash & mask];
      if (!place || matches(table[place - 1])) return place;
    }
  }

  void keep_representatives(Table& table) {
    // Chains the entries of equal degrees. Fewer than four ends have just one matching.
    index_ = Zeroed<u32>(call_, slots_for(table.size()));
    Zeroed<u32> earlier(call_, table.size()), sizes(call_, table.size());
    for (std::size_t i = 0; i < table.size(); ++i) {
      call_.poll();
      if (i + 8 < table.size())
        __builtin_prefetch(&index_[table[i + 8].degrees_hash() & (index_.size() - 1)]);
      const Entry& entry = table[i];
      if (count_bits(entry.ones) < 4) continue;
      u32& last = find(table, entry.degrees_hash(), [&](auto& e) { return e.same_degrees(entry); });
      sizes[i] = 1 + (last ? std::exchange(sizes[last - 1], 0) : 0);
      earlier[i] = std::exchange(last, i + 1);
    }
    constexpr u32 dropped = ~0u;
    for (std::size_t i = 0; i < table.size(); ++i) {
      const int ends = count_bits(table[i].ones);
      if (sizes[i] <= RankFilter::rank(ends)) continue;
      filter_.begin(ends);
      alike_.clear();
      for (u32 place = i + 1; place; place = earlier[place - 1])
        alike_.push_back(&table[place - 1]);
      auto is_longer = [](Entry* a, Entry* b) { return a->skipped() < b->skipped(); };
      if (MaySkip) std::stable_sort(alike_.begin(), alike_.end(), is_longer);
      for (Entry* entry : alike_) {
        call_.spend(20 + 5 * RankFilter::rank(ends));
        if (!filter_.keeps(*entry)) entry->trace = dropped;
      }
    }
    auto is_dropped = [](const Entry& entry) { return entry.trace == dropped; };
    table.erase(std::remove_if(table.begin(), table.end(), is_dropped), table.end());
    index_ = {};
  }

  static constexpr u64 queue_length = 16;

  const Call& call_;
  Traces traces_;
  const int vertices_, enough_;
  int& least_;  // a rival's find may raise it
  u32 best_ = 0;
  RankFilter filter_;
  List<Entry*> alike_;
  Step step_;
  List<Table> stack_;
  Table result_;
  Zeroed<u32> index_;
  Pending queue_[queue_length];
  u64 pushed_ = 0;
  bool is_found_ = false;
};

template <bool MaySkip>
void run(const Call& call) {
  const i64 slots = call.integer("slots");
  if (slots <= 16) Programme<16, MaySkip>(call).run();
  else if (slots <= 32) Programme<32, MaySkip>(call).run();
  else Programme<64, MaySkip>(call).run();
}

}  // namespace

void treewidth(Call& call) {
  use_budget(call);
  call.integer("may_skip") ? run<true>(call) : run<false>(call);
}

}  // namespace KS_TARGET
