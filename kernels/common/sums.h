// Running sums that also keep the sum of their terms' absolute values.
#pragma once

namespace KS_TARGET {

template <class Ring>
struct Sum {
  using Value = typename Ring::Value;
  Value value{}, size{};

  KS_INLINE void add(const Ring& ring, Value term, bool negate = false) {
    value = negate ? ring.sub(value, term) : ring.add(value, term);
    size = ring.add_size(size, term);
  }

  KS_INLINE void add(const Ring& ring, const Sum& part, bool negate = false) {
    value = negate ? ring.sub(value, part.value) : ring.add(value, part.value);
    size = ring.add_size(size, part.size);
  }

  KS_INLINE Sum times(const Ring& ring, Value weight) const {
    return {ring.mul(value, weight), ring.add_size(Value{}, ring.mul(size, weight))};
  }
};

// Kahan's compensated sum of many Sums. In an exact ring the excess stays zero.
template <class Ring>
struct Total {
  using Value = typename Ring::Value;
  Value value{}, excess{}, size{};

  KS_INLINE void add(const Ring& ring, const Sum<Ring>& part, bool negate = false) {
    const Value term = ring.sub(negate ? ring.sub(Value{}, part.value) : part.value, excess);
    const Value next = ring.add(value, term);
    excess = ring.sub(ring.sub(next, value), term);
    value = next;
    size = ring.add_size(size, part.size);
  }

  KS_INLINE Sum<Ring> result(const Ring& ring) const { return {ring.sub(value, excess), size}; }
};

}  // namespace KS_TARGET
