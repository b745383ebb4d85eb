// Exact covers, depth first, always by an item with the fewest options left; see
// counts/covers/backtracking.py. Each item's options are a sparse set, so undoing only restores
// sizes.
#include <algorithm>
#include <functional>

#include "../frontier/weights.h"

namespace KS_TARGET {
namespace {

class Options {
 public:
  static constexpr int no_option = -1;  // as a choice: the item stays uncovered

  explicit Options(const Call& call)
      : call_(call),
        bounds_(call.array<const int>("bounds")),
        members_(call.array<const int>("members")),
        owners_(call.array<const int>("owners")),
        classes_(call.array<const int>("classes")),
        spares_(call.array<const int>("spares"),
                call.array<const int>("spares") + call.integer("spares")),
        items_(call.integer("classes")),
        sets_(call.integer("members")),
        places_(sets_.size()) {
    for (std::size_t member = 0; member < sets_.size(); ++member) ++items_[members_[member]].size;
    for (int item = 0, first = 0; item < int(items_.size()); ++item) {
      items_[item].first = first, first += std::exchange(items_[item].size, 0);
      if (classes_[item] >= 0) items_[item].place = live_++, waiting_.push_back(item);
    }
    for (std::size_t member = 0; member < sets_.size(); ++member) {
      Item& item = items_[members_[member]];
      sets_[places_[member] = item.first + item.size++] = member;
    }
  }

  bool is_covered() const { return !live_; }
  std::size_t mark() const { return trail_.size(); }

  // Sets an item aside, and appends its choices, the first to be tried last.
  //
  // Undoing does not restore the order of the sparse sets, so that order depends on which subtrees
  // were searched. A canonical branch does not use it. Only forced choices may then come in another
  // order, and those lead to the same state, or to none, in any order.
  int branch(List<int>& choices, bool is_canonical) {
    int best = 0, fewest = 1 << 30, looked_at = 0;
    while (looked_at < live_ && fewest > 1) {
      const int item = waiting_[looked_at++];
      const int ways = items_[item].size + (spares_[classes_[item]] > 0);
      if (ways < fewest || (is_canonical && ways == fewest && item < best))
        best = item, fewest = ways;
    }
    call_.spend(30 + 2 * looked_at);
    if (spares_[classes_[best]]) choices.push_back(no_option);
    const Item& state = items_[best];
    for (int i = state.size; i--;) choices.push_back(owners_[sets_[state.first + i]]);
    if (is_canonical) std::sort(choices.end() - state.size, choices.end(), std::greater<>());
    if (fewest) cover(best);
    return best;
  }

  void choose(int item, int option) {
    if (option == no_option) return shrink(spares_[classes_[item]]);
    for (int member = bounds_[option]; member < bounds_[option + 1]; ++member) {
      if (members_[member] != item) cover(members_[member]);
    }
  }

  void undo_to(std::size_t mark) {
    for (; trail_.size() > mark; trail_.pop_back()) ++*trail_.back();
  }

 private:
  struct Item {
    int first = 0, size = 0, place = 0;  // in sets_; in waiting_
  };

  void shrink(int& size) { --size, trail_.push_back(&size); }

  void cover(int item) {
    const Item& state = items_[item];
    const std::size_t before = mark();
    if (classes_[item] >= 0) {
      shrink(live_);
      const int last = waiting_[live_];
      std::swap(waiting_[state.place], waiting_[live_]),
          std::swap(items_[item].place, items_[last].place);
    }
    for (int i = state.first, end = i + state.size; i < end; ++i) {
      const int option = owners_[sets_[i]];
      for (int member = bounds_[option], last = bounds_[option + 1]; member < last; ++member) {
        if (member != sets_[i]) remove(member);
      }
    }
    call_.spend(20 + 10 * (mark() - before));
  }

  void remove(int member) {
    Item& item = items_[members_[member]];
    shrink(item.size);
    const int end = item.first + item.size, moved = sets_[end], place = places_[member];
    sets_[place] = moved, places_[moved] = place;
    sets_[end] = member, places_[member] = end;
  }

  const Call& call_;
  const int *bounds_, *members_, *owners_, *classes_;
  List<int> spares_;  // by class: how many more of its items may stay uncovered
  List<Item> items_;
  List<int> sets_, places_;  // of members
  List<int> waiting_;        // the first `live_` are still to be decided
  int live_ = 0;
  List<int*> trail_;
};

// The parts of a split search take turns at the nodes where the choices above multiply to
// `split_width`, and at the covers that come sooner. Above those, all must walk the same tree.
template <class Ring>
typename Ring::Value search(const Call& call, Ring ring) {
  using Value = typename Ring::Value;
  struct Level {
    int item, option;
    std::size_t first_choice, mark;
    i64 width;  // 0 below the split
    Value sum;
  };
  const auto* weights = call.array<const typename Ring::Weight, char>("weights");
  const i64 part = call.integer("part"), parts = call.integer("parts");
  const i64 split_width = call.integer("split_width");
  const bool stops_at_first = call.integer("is_chosen");
  Options options(call);
  List<Level> levels;
  List<int> choices;
  for (i64 width = 1, shared_out = 0;; width = levels.back().width) {
    const bool is_split = width >= split_width || (width && options.is_covered());
    const bool is_ours = !is_split || shared_out++ % parts == part;
    Value found = {};
    bool is_leaf = true;
    if (is_ours && options.is_covered()) {
      found = ring.one();
      if (stops_at_first) {
        for (const Level& level : levels) {
          if (level.option != Options::no_option)
            call.array<bool>("is_chosen")[level.option] = true;
        }
        return found;
      }
    } else if (is_ours) {
      const std::size_t first = choices.size();
      const int item = options.branch(choices, parts > 1 && width && !is_split);
      const i64 wider = is_split ? 0 : width * (choices.size() - first);
      levels.push_back({item, 0, first, options.mark(), wider, {}}), is_leaf = false;
    }
    for (;; is_leaf = true, levels.pop_back()) {
      if (levels.empty()) return found;
      Level& level = levels.back();
      if (is_leaf) {
        const bool has_weight = level.option != Options::no_option;
        level.sum =
            ring.add(level.sum, has_weight ? ring.times(found, weights[level.option]) : found);
      }
      if (choices.size() > level.first_choice) break;
      found = level.sum;
    }
    Level& level = levels.back();
    options.undo_to(level.mark);
    options.choose(level.item, level.option = choices.back()), choices.pop_back();
  }
}

}  // namespace

void exact_cover(Call& call) {
  count_in_ring(call, [&](auto ring) { return search(call, ring); });
}

}  // namespace KS_TARGET
