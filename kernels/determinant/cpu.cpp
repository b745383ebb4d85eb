// The determinant sieve in characteristic 2, with a task in each lane. A task's points are
// eliminated in step, so that one field inversion serves all their pivots.
#include "../common/sieve_field.h"

namespace KS_TARGET {
namespace {

constexpr int most_points = 8;  // 2^DeterminantJob.INNER

template <class Ring>
class Determinants {
 public:
  using Value = typename Ring::Value;

  Determinants(Call& call, const Ring& ring)
      : ring_(ring),
        call_(call),
        order_(call.integer("order")),
        inner_(call.integer("inner")),
        points_(1 << inner_),
        inverts_(call.integer("places") > 0),
        size_(i64(order_) * order_),
        matrices_(call.take<Value>(size_ * points_)),
        donors_(call.take<int>(i64(points_) * order_ * Ring::width)) {}

  // Adds the sums of `count` tasks to out. `steps` is already multiplied by the item's scale.
  void add_tasks(const u64* steps, i64 first, int count, u64* out) {
    fill(steps, first, count);
    for (int point = 0; point < points_; ++point) determinants_[point] = ring_.one();
    for (int k = 0; k < order_; ++k) {
      call_.poll();
      Value inverses[most_points];
      invert_pivots(k, inverses);
      for (int point = 0; point < points_; ++point) eliminate(matrix(point), k, inverses[point]);
    }
    const int places = call_.integer("places");
    const i64* place = call_.array<const i64>("places");
    for (int point = 0; point < points_; ++point) {
      if (inverts_) undo_donations(point);
      for (int i = 0; i < places; ++i) {
        const Value entry = ring_.mul(matrix(point)[place[i]], determinants_[point]);
        for (int lane = 0; lane < count; ++lane) out[i] ^= ring_.get(entry, lane);
      }
      for (int lane = 0; lane < count; ++lane) {
        const u64 determinant = ring_.get(determinants_[point], lane);
        if (!inverts_) out[0] ^= determinant;
        else if (!determinant) out[places] ^= ((first + lane) << inner_) + point + 1;
      }
    }
  }

 private:
  Value* matrix(int point) const { return matrices_ + point * size_; }
  int& donor(int point, int k, int lane) const {
    return donors_[(i64(point) * order_ + k) * Ring::width + lane];
  }

  void fill(const u64* steps, i64 first, int count) {
    const u64* base = call_.array<const u64>("base");
    for (i64 i = 0; i < size_; ++i) matrices_[i] = ring_.splat(base[i]);
    for (int bit = 0; (first + count - 1) >> bit; ++bit) {
      Value mask{};
      for (int lane = 0; lane < count; ++lane) ring_.set(mask, lane, -((first + lane) >> bit & 1));
      const u64* step = steps + (inner_ + bit) * size_;
      for (i64 i = 0; i < size_; ++i) {
        matrices_[i] = ring_.add(matrices_[i], mask & ring_.splat(step[i]));
      }
    }
    for (int point = 1; point < points_; ++point) {
      const Value* from = matrix(point & (point - 1));
      const u64* step = steps + lowest_bit(point) * size_;
      for (i64 i = 0; i < size_; ++i) matrix(point)[i] = ring_.add(from[i], ring_.splat(step[i]));
    }
  }

  // A lane whose pivot is zero adds a later row to its own. If none helps, the determinant is
  // zero, and the lane carries on with a pivot of 1.
  Value find_pivot(int point, int k) {
    Value *const row = matrix(point) + i64(k) * order_, spare{};
    for (int lane = 0; lane < Ring::width; ++lane) {
      donor(point, k, lane) = k;
      for (int i = k + 1; i < order_ && !ring_.get(row[k], lane); ++i) {
        const Value* other = matrix(point) + i64(i) * order_;
        if (!ring_.get(other[k], lane)) continue;
        donor(point, k, lane) = i;
        for (int j = 0; j < order_; ++j) add_lane(row[j], other[j], lane);
      }
      if (!ring_.get(row[k], lane)) ring_.set(spare, lane, 1);
    }
    determinants_[point] = ring_.mul(determinants_[point], row[k]);
    return ring_.add(row[k], spare);
  }

  void add_lane(Value& to, const Value& from, int lane) const {
    ring_.set(to, lane, ring_.get(to, lane) ^ ring_.get(from, lane));
  }

  // Adding rows before inverting is adding columns afterwards.
  void undo_donations(int point) {
    for (int k = order_ - 1; k >= 0; --k) {
      for (int lane = 0; lane < Ring::width; ++lane) {
        const int other = donor(point, k, lane);
        for (Value* row = matrix(point); other != k && row < matrix(point + 1); row += order_) {
          add_lane(row[other], row[k], lane);
        }
      }
    }
  }

  // Montgomery's trick: invert the product, and peel off one pivot at a time.
  void invert_pivots(int k, Value* inverses) {
    Value pivots[most_points], product = ring_.one();
    for (int point = 0; point < points_; ++point) {
      pivots[point] = find_pivot(point, k);
      inverses[point] = product;
      product = ring_.mul(product, pivots[point]);
    }
    product = inverse(product);
    for (int point = points_ - 1; point >= 0; --point) {
      inverses[point] = ring_.mul(inverses[point], product);
      product = ring_.mul(product, pivots[point]);
    }
  }

  // a^(2^degree - 2), through the powers a^(2^ones - 1) (Itoh and Tsujii).
  Value inverse(const Value& a) const {
    const int target = 63 - ring_.scalar.shift;
    Value power = a;
    for (int bit = target ? 30 - __builtin_clz(target) : -1; bit >= 0; --bit) {
      Value shifted = power;
      for (int i = 0; i < target >> (bit + 1); ++i) shifted = ring_.mul(shifted, shifted);
      power = ring_.mul(shifted, power);
      if (target >> bit & 1) power = ring_.mul(ring_.mul(power, power), a);
    }
    return ring_.mul(power, power);
  }

  // A step of Gauss's elimination or, to invert in place, of Gauss and Jordan's.
  void eliminate(Value* entries, int k, const Value inverse) const {
    const Ring ring = ring_;
    const int order = order_, first = inverts_ ? 0 : k + 1;
    Value* const pivot_row = entries + i64(k) * order;
    pivot_row[k] = ring.one();
    for (int j = first; j < order; ++j) pivot_row[j] = ring.mul(pivot_row[j], inverse);
    for (int i = first; i < order; ++i) {
      if (i == k) continue;
      Value* const row = entries + i64(i) * order;
      const Value factor = row[k];
      row[k] = Value{};
      for (int j = first; j < order; ++j) row[j] = ring.mul_add(factor, pivot_row[j], row[j]);
    }
  }

  const Ring ring_;
  const Call& call_;
  int order_, inner_, points_;
  bool inverts_;
  i64 size_;
  Value *matrices_, determinants_[most_points];
  int* donors_;
};

template <class Ring>
void sieve(Call& call, const Ring ring) {
  Determinants<Ring> determinants(call, ring);
  const i64 entries = call.integer("variables") * call.integer("order") * call.integer("order");
  const u64* steps = call.array<const u64>("steps");
  u64* scaled = call.take<u64>(entries + Ring::width);
  for (i64 item = call.first_item; item < call.end_item; ++item) {
    const auto scale = ring.splat(call.array<const u64>("scales")[item]);
    for (i64 i = 0; i < entries; i += Ring::width) {
      typename Ring::Value lanes{};
      std::memcpy(&lanes, steps + i, lesser<i64>(Ring::width, entries - i) * sizeof(u64));
      lanes = ring.mul(lanes, scale);
      std::memcpy(scaled + i, &lanes, sizeof lanes);
    }
    for (i64 first = call.first_task; first < call.end_task; first += Ring::width) {
      determinants.add_tasks(scaled, first, lesser<i64>(Ring::width, call.end_task - first),
                             call.row<u64>("out", item - call.first_item));
    }
  }
}

}  // namespace

void determinant(Call& call) {
  const auto& constants = *call.array<const RingConstants, u64>("constants");
  if (is_sieve_field(call)) return sieve(call, SieveField(constants));
  sieve(call, Lanes<Binary, u64>(constants));
}

}  // namespace KS_TARGET
