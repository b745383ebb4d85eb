// The Pfaffian of a sparse skew-symmetric matrix over a finite field. It eliminates two indices at
// a time: one of least degree, and its neighbour of least degree.
#include <algorithm>
#include <functional>

#include "../common/budget.h"
// The rings come after the scalar primitives.
#include "../rings/barrett.h"
#include "../rings/binary.h"
#include "../rings/montgomery.h"

namespace KS_TARGET {
namespace {

template <class Ring>
class Pfaffian {
  using Value = typename Ring::Value;

 public:
  explicit Pfaffian(const Call& call)
      : ring_(*call.array<const RingConstants, u64>("constants")),
        call_(call),
        rows_(call.integer("bounds") - 1),
        is_gone_(rows_.size()) {
    const int *bounds = call.array<const int>("bounds"),
              *columns = call.array<const int>("columns");
    const Value* values = call.array<const Value>("values");
    for (int i = 0; i < int(rows_.size()); ++i) {
      for (int at = bounds[i]; at < bounds[i + 1]; ++at) {
        Row& row = rows_[i];
        if (row.empty() || row.back().column != columns[at]) row.push_back({columns[at], 0});
        if (!(row.back().value = ring_.add(row.back().value, values[at]))) row.pop_back();
      }
      enqueue(i);
    }
  }

  Value evaluate() {
    Value product = ring_.one();
    while (!heap_.empty()) {
      std::pop_heap(heap_.begin(), heap_.end(), std::greater<>());
      const auto [degree, u] = heap_.back();
      heap_.pop_back();
      if (is_gone_[u] || degree != int(rows_[u].size())) continue;
      if (!degree) return 0;
      const Entry pivot = *std::min_element(
          rows_[u].begin(), rows_[u].end(),
          [&](Entry a, Entry b) { return rows_[a.column].size() < rows_[b.column].size(); });
      product = ring_.mul(product, pivot.value);
      eliminate(u, pivot.column, inverse(pivot.value));
    }
    return is_odd(order_) ? ring_.sub(0, product) : product;
  }

 private:
  struct Entry {
    int column;
    Value value;
  };
  using Row = List<Entry>;

  void enqueue(int i) {
    heap_.push_back({rows_[i].size(), i});
    std::push_heap(heap_.begin(), heap_.end(), std::greater<>());
  }

  Value inverse(Value value) const {
    Value result = ring_.one();
    for (u64 power = *call_.array<const u64>("inverting_power"); power; power >>= 1) {
      if (power & 1) result = ring_.mul(result, value);
      value = ring_.mul(value, value);
    }
    return result;
  }

  // A[i][j] += (A[v][i] A[u][j] - A[u][i] A[v][j]) / A[u][v]
  void eliminate(int u, int v, Value reciprocal) {
    is_gone_[u] = is_gone_[v] = true;
    order_.push_back(u), order_.push_back(v);
    const Row first = std::move(rows_[u]), second = std::move(rows_[v]);
    for (const auto [i, value] : second) {
      if (!is_gone_[i]) add_multiple(i, ring_.mul(value, reciprocal), first);
    }
    for (const auto [i, value] : first) {
      if (!is_gone_[i]) add_multiple(i, ring_.sub(0, ring_.mul(value, reciprocal)), second);
    }
  }

  void add_multiple(int i, Value factor, const Row& other) {
    call_.poll();
    const Ring ring = ring_;
    Row& row = rows_[i];
    if (sum_.size() < row.size() + other.size()) sum_.resize(row.size() + other.size());
    Entry* out = sum_.data();
    auto keep = [&](int column, Value value) {
      *out = {column, value};
      out += value && !is_gone_[column] && column != i;
    };
    auto next = row.begin();
    for (const auto [column, value] : other) {
      for (; next < row.end() && next->column < column; ++next) keep(next->column, next->value);
      const bool is_shared = next < row.end() && next->column == column;
      keep(column, ring.mul_add(factor, value, is_shared ? next++->value : 0));
    }
    for (; next < row.end(); ++next) keep(next->column, next->value);
    const std::size_t before = row.size();
    row.assign(sum_.data(), out);
    if (row.size() != before) enqueue(i);
  }

  static bool is_odd(List<int> permutation) {
    bool odd = false;
    for (int i = 0; i < int(permutation.size()); ++i) {
      for (; permutation[i] != i; odd = !odd)
        std::swap(permutation[i], permutation[permutation[i]]);
    }
    return odd;
  }

  const Ring ring_;
  const Call& call_;
  List<Row> rows_;  // without zeros, by column
  List<char> is_gone_;
  List<int> order_;
  List<std::pair<int, int>> heap_;  // degrees and their indices, some out of date
  Row sum_;
};

template <class Ring>
void evaluate(Call& call) {
  *call.array<typename Ring::Value>("out") = Pfaffian<Ring>(call).evaluate();
}

}  // namespace

void pfaffian(Call& call) {
  use_budget(call);
  if (call.is_ring("montgomery")) evaluate<Montgomery<u32>>(call);
  else if (call.is_ring("barrett")) evaluate<Barrett<u64>>(call);
  else if (call.is_ring("binary")) evaluate<Binary<u64>>(call);
  else call.fail("this kernel is not built for the ring");
}

}  // namespace KS_TARGET
