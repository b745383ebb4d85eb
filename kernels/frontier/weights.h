// The arithmetic of a count of weighted covers, which only adds and multiplies.
#pragma once

#include <cfenv>

#include "../common/budget.h"
// The rings come after the scalar primitives.
#include "../rings/barrett.h"
#include "../rings/binary.h"
#include "../rings/complex.h"
#include "../rings/montgomery.h"
#include "../rings/real.h"

namespace KS_TARGET {

template <class Ring>
struct Plain : Ring {
  using Ring::Ring;
  using Weight = typename Ring::Value;
  Weight times(Weight value, Weight weight) const { return this->mul(value, weight); }
};

// A float with a simulation of its rounding error, in units of the precision. Every product adds
// noise of its own size, which then cancels or grows exactly as a real error would.
template <class Float>
struct Noisy {
  using Weight = Parts<Float>;
  struct Value {
    Weight number, error;
  };
  Complex<Float> complex;
  u64 random = 0;

  explicit Noisy(const RingConstants& constants) : complex(constants) {}
  Value one() const { return {complex.one(), {}}; }
  Value add(const Value& a, const Value& b) const {
    return {complex.add(a.number, b.number), complex.add(a.error, b.error)};
  }
  Value times(const Value& value, Weight weight) {
    const u64 bits = mix(++random);
    const Weight noise = {Float(int(bits)) * Float(0x1p-31),
                          Float(int(bits >> 32)) * Float(0x1p-31)};
    const Weight number = complex.mul(value.number, weight);
    return {number, complex.mul_add(number, noise, complex.mul(value.error, weight))};
  }
};

// Writes count(ring) to "out", and notes whether floats left their range.
template <class Count>
void count_in_ring(Call& call, Count count) {
  const auto& constants = *call.array<const RingConstants, u64>("constants");
  auto write = [&](auto ring) {
    *call.array<typename decltype(ring)::Value, char>("out") = count(ring);
  };
  use_budget(call);
  std::feclearexcept(FE_ALL_EXCEPT);
  if (call.is_ring("sizes")) write(Plain<Real<double>>(constants));
  else if (call.is_ring("long sizes")) write(Plain<Real<long double>>(constants));
  else if (call.is_ring("noisy")) write(Noisy<double>(constants));
  else if (call.is_ring("long noisy")) write(Noisy<long double>(constants));
  else if (call.is_ring("montgomery")) write(Plain<Montgomery<u32>>(constants));
  else if (call.is_ring("barrett")) write(Plain<Barrett<u64>>(constants));
  else if (call.is_ring("binary")) write(Plain<Binary<u64>>(constants));
  else call.fail("this kernel is not built for the ring");
  *call.array<i64>("left_range") = std::fetestexcept(FE_OVERFLOW | FE_UNDERFLOW) != 0;
}

}  // namespace KS_TARGET
