// A largest bipartite matching, by Pothen and Fan's depth-first search with lookahead.
//
// A phase seeks an augmenting path from each free row and enters a column at most once, so it is
// linear, and the whole takes O(rows * entries) at worst. Phases scan the rows' entries forwards
// and backwards in turn, which keeps them few in practice (Duff, Kaya and Ucar, 2011).
#include "../common/budget.h"

namespace KS_TARGET {
namespace {

constexpr int nobody = -1;

class Matcher {
 public:
  explicit Matcher(const Call& call)
      : call_(call),
        count_(call.integer("partners")),
        bounds_(call.array<const int>("bounds")),
        columns_(call.array<const int>("columns")),
        partners_(call.array<int>("partners")),
        owners_(count_, nobody),
        entered_(count_, 0),
        lookahead_(bounds_, bounds_ + count_) {}

  void run() {
    for (bool has_grown = true; has_grown; ++phase_) {
      has_grown = false;
      for (int row = 0; row < count_; ++row) {
        if (partners_[row] == nobody) has_grown |= augment(row);
      }
    }
  }

 private:
  struct Visit {
    int row, scanned;
  };

  // A matched column stays matched, so each entry is looked at once in all.
  int free_column(int row) {
    for (int& entry = lookahead_[row]; entry < bounds_[row + 1]; ++entry) {
      if (owners_[columns_[entry]] == nobody) return columns_[entry];
    }
    return nobody;
  }

  bool augment(int start) {
    path_.assign(1, {start, 0});
    while (!path_.empty()) {
      call_.poll();
      const int row = path_.back().row, scanned = path_.back().scanned++;
      if (int column = free_column(row); column != nobody) {
        for (; !path_.empty(); path_.pop_back()) {
          owners_[column] = path_.back().row;
          std::swap(column, partners_[path_.back().row]);
        }
        return true;
      }
      if (scanned == bounds_[row + 1] - bounds_[row]) {
        path_.pop_back();
        continue;
      }
      const int column =
          columns_[phase_ % 2 ? bounds_[row] + scanned : bounds_[row + 1] - 1 - scanned];
      if (std::exchange(entered_[column], phase_) != phase_) path_.push_back({owners_[column], 0});
    }
    return false;
  }

  const Call& call_;
  int count_, phase_ = 1;
  const int *bounds_, *columns_;
  int* partners_;                           // by row; all nobody at first
  List<int> owners_, entered_, lookahead_;  // by column, by column, by row
  List<Visit> path_;
};

}  // namespace

void matching(Call& call) {
  use_budget(call);
  Matcher(call).run();
}

}  // namespace KS_TARGET
