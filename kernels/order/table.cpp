// An order of a hypergraph's items that keeps the frontier narrow; see graphs/ordering.py.
//
// Placing an item deals with all its sets. The frontier's width is the sum, over the items not yet
// placed, of costs[item][how many of its sets are dealt with], and an order costs the sum of
// 2^width over its prefixes.
#include <algorithm>
#include <array>
#include <cmath>

#include "../common/budget.h"

namespace KS_TARGET {
namespace {

using Order = List<int>;

// 2^(x / 2^20), from square roots and products alone: exp2 may round differently elsewhere.
double two_to_the(i64 x) {
  static const auto powers = [] {
    std::array<std::array<double, 1024>, 3> tables;  // for ten bits each
    double root = 0x1p512;
    for (auto& table : tables) {
      table.fill(1);
      for (int bit = 512; bit; bit /= 2) {
        for (int i = 0; i < 1024; ++i) table[i] *= i & bit ? root : 1;
        root = std::sqrt(root);
      }
    }
    return tables;
  }();
  return powers[0][x >> 20] * (powers[1][x >> 10 & 1023] * powers[2][x & 1023]);
}

class Orderer {
 public:
  explicit Orderer(const Call& call)
      : call_(call),
        set_bounds_(call.array<const i64>("set_bounds")),
        members_(call.array<const i64>("members")),
        item_bounds_(call.array<const i64>("item_bounds")),
        sets_(call.array<const i64>("sets")),
        costs_(call.array<const i64>("costs")),
        items_(call.integer("item_bounds") - 1),
        hits_(call.integer("set_bounds") - 1),
        counts_(items_),
        is_placed_(items_),
        is_movable_(items_),
        most_work_(call.integer("most_work")),
        work_per_cost_(call.integer("work_per_cost")) {}

  void run(i64* order, int length, double* widths) {
    best_.assign(order, order + length);
    for (int item : best_) is_movable_[item] = true;
    const Order natural = best_;
    best_cost_ = cost(natural);
    consider_hubs_last(natural);
    Order spread = natural;
    for (int round = 0; round < 3 && has_time(); ++round) {
      consider(spread = breadth_first(natural, spread.back()));
    }
    const int sparsest = *std::min_element(natural.begin(), natural.end(),
                                           [&](int a, int b) { return degree(a) < degree(b); });
    for (int start : {sparsest, spread.front(), spread.back()}) {
      for (bool by_width : {false, true}) consider(greedy(natural, start, by_width));
    }
    // Runs ever longer anneals, each from the best order so far, while they are worth their time.
    for (int sweeps = 1, idle = 0; idle < 4 && has_time(); sweeps *= 2) {
      const double before = best_cost_;
      Order current = best_;
      for (int sweep = sweeps - 1; sweep >= 0 && has_time(); --sweep) {
        slide_all(current, 4.0 * sweep / sweeps);
        consider(current);
      }
      idle = best_cost_ < 0.99 * before ? 0 : idle + 1;
    }
    reset();
    for (int i = 0; i < length; ++i) {
      widths[i] = width_ * unit, order[i] = best_[i];
      move(best_[i], 1);
    }
  }

 private:
  static constexpr double unit = 0x1p-20;  // costs are integers, so that the width never drifts
  static constexpr int window = 48;

  bool has_time() const {
    call_.poll();
    return work_ < most_work_ && work_ < best_cost_ * work_per_cost_;
  }
  i64 degree(int item) const { return item_bounds_[item + 1] - item_bounds_[item]; }
  i64 share(int item) const {
    return is_placed_[item] ? 0 : costs_[item_bounds_[item] + item + counts_[item]];
  }
  double states() const { return two_to_the(std::clamp<i64>(width_, 0, 900 << 20)); }

  void reset() {
    std::fill(hits_.begin(), hits_.end(), 0);
    std::fill(counts_.begin(), counts_.end(), 0);
    std::fill(is_placed_.begin(), is_placed_.end(), false);
    width_ = 0;
  }

  // Places an item (+1) or takes it back (-1), calling touched(item) for those newly on the
  // frontier.
  template <class Touched>
  void move(int item, int step, Touched touched) {
    width_ -= share(item), is_placed_[item] = step > 0, width_ += share(item);
    work_ += 8 + degree(item);
    for (i64 i = item_bounds_[item]; i < item_bounds_[item + 1]; ++i) {
      const i64 set = sets_[i];
      if ((hits_[set] += step) != (step > 0)) continue;
      work_ += 2 * (set_bounds_[set + 1] - set_bounds_[set]);
      for (i64 j = set_bounds_[set]; j < set_bounds_[set + 1]; ++j) {
        const int other = members_[j];
        if (!counts_[other] && !is_placed_[other] && is_movable_[other]) touched(other);
        width_ -= share(other), counts_[other] += step, width_ += share(other);
      }
    }
  }
  void move(int item, int step) {
    move(item, step, [](int) {});
  }

  double cost(const Order& order) {
    reset();
    double total = 0;
    for (int item : order) total += states(), move(item, 1);
    return total;
  }

  void consider(const Order& order) {
    if (order.size() < best_.size()) return;
    const double total = cost(order);
    if (total < best_cost_) best_ = order, best_cost_ = total;
  }

  // A hub that is placed early puts all its neighbours on the frontier, and hides which of them lie
  // together. Sliding it to the end would take too many windows.
  void consider_hubs_last(const Order& all) {
    double mean = 0;
    for (int item : all) mean += double(degree(item)) / all.size();
    Order rest, hubs;
    for (int item : all) (degree(item) > 8 * mean + 2 * window ? hubs : rest).push_back(item);
    if (hubs.empty()) return;
    for (int hub : hubs) is_movable_[hub] = false;
    const Order natural = rest;
    for (int round = 0; round < 3; ++round) {
      if (round) rest = breadth_first(natural, rest.back());
      Order whole = rest;
      whole.insert(whole.end(), hubs.begin(), hubs.end());
      consider(whole);
    }
    for (int hub : hubs) is_movable_[hub] = true;
  }

  // Takes the item that pick(frontier) points at, or begins another component.
  template <class Pick>
  Order grow(const Order& all, int start, Pick pick) {
    reset();
    Order order, frontier = {start};
    for (auto next = all.begin(); order.size() < all.size() && has_time();) {
      if (frontier.empty()) {
        while (is_placed_[*next]) ++next;
        frontier.push_back(*next);
      }
      const auto chosen = pick(frontier);
      order.push_back(*chosen);
      work_ += frontier.size() / 8;
      frontier.erase(chosen);
      move(order.back(), 1, [&](int item) { frontier.push_back(item); });
    }
    return order;
  }

  Order breadth_first(const Order& all, int start) {
    Order order = grow(all, start, [](Order& frontier) { return frontier.begin(); });
    return order.size() == all.size() ? order : all;
  }

  // Always takes the item that leaves the least width, or whose sets are most nearly dealt with.
  Order greedy(const Order& all, int start, bool by_width) {
    return grow(all, start, [&](Order& frontier) {
      auto best = frontier.begin();
      double least = HUGE_VAL;
      for (auto item = best; item < frontier.end(); ++item, work_ += 2) {
        double score = -double(counts_[*item]) / (degree(*item) + 1);
        if (by_width) move(*item, 1), score = width_, move(*item, -1);
        if (score < least) least = score, best = item;
      }
      return best;
    });
  }

  void slide_all(Order& order, double heat) {
    reset();
    const int length = order.size();
    for (int place = 0, placed = 0; place < length && has_time(); ++place) {
      const int first = std::max(0, place - window), end = std::min(length, place + window + 1);
      for (; placed < first; ++placed) move(order[placed], 1);
      slide(&order[first], end - first, place - first, heat);
    }
  }

  // Moves items[from] to its best place among `count` items, up to noise.
  void slide(int* items, int count, int from, double heat) {
    std::rotate(items + from, items + from + 1, items + count);
    const int item = items[count - 1];
    double without[2 * window + 1], with[2 * window + 1];  // by how many others are placed
    for (int i = 0; i < count; ++i) without[i] = states(), move(items[i], 1);
    for (int i = count - 1; i >= 0; --i) {
      with[i] = states();
      if (i) move(items[i - 1], -1);
    }
    move(item, -1);
    int best = 0;
    double total = 0, least = HUGE_VAL;
    for (int i = 0; i < count; ++i) {
      const double noise = (mix(++random_) >> 11) * 0x1p-53 * (heat + 1e-6) * without[from];
      if (total + noise < least) least = total + noise, best = i;
      if (i + 1 < count) total += without[i + 1] - with[i];
    }
    std::rotate(items + best, items + count - 1, items + count);
  }

  const Call& call_;
  const i64 *set_bounds_, *members_, *item_bounds_, *sets_, *costs_;
  int items_;
  List<int> hits_, counts_;
  List<char> is_placed_, is_movable_;
  double most_work_, work_per_cost_, best_cost_ = 0;
  i64 width_ = 0, work_ = 0;
  u64 random_ = 0;
  Order best_;
};

}  // namespace

void order(Call& call) {
  use_budget(call);
  Orderer(call).run(call.array<i64>("order"), call.integer("order"), call.array<double>("widths"));
}

}  // namespace KS_TARGET
