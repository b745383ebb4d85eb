// A Kronecker product of gates, applied to rows of 2^bits entries. It needs no memory of its own.
//
//   gates   [mode][4], the mode of the lowest bit first; `units` holds 0, 1 and -1 in the same form
//   source, target   `count` entries, which may be the same
//   state   where the next call goes on: its phase, or -1 at the end; its place; and `Doubts`
//
// Passes over the low bits go block by block, depth first, so that each level of cache holds its
// block. Each pass above those is a phase of its own.
#include "../common/doubts.h"
#include "passes.h"

namespace KS_TARGET {
namespace {

constexpr i64 first_level_bytes = 16 << 10, last_level_bytes = 8 << 20;
constexpr i64 call_bytes = 1 << 28;      // after which Python gets its turn
constexpr i64 thread_bytes = 384 << 10;  // Fewer are done before a thread has started.
constexpr int most_modes = 64, most_threads = 64;

template <class Ring>
class Transform {
 public:
  using Element = typename Ring::Element;
  using Value = typename Ring::Value;
  using Pass = GatePass<Ring>;

  // `low_identities` modes come below the given ones.
  Transform(const Ring& ring, const Coefficient<Ring>* gates, int count, int low_identities,
            const Coefficient<Ring>* units, const Coefficient<Ring>* scale)
      : ring_(ring) {
    Gate<Ring> active[most_modes];
    int bits[most_modes], active_count = 0;
    passes_[0].scale = scale;
    for (int mode = 0; mode < count; ++mode) {
      const Gate<Ring> gate(gates + 4 * mode, units);
      const int bit = mode + low_identities - Ring::lane_bits;
      if (gate.kind == gate.identity) continue;
      if (bit < 0) passes_[0].lane_gates[bit + Ring::lane_bits] = gate, passes_[0].has_lanes = true;
      else active[active_count] = gate, bits[active_count++] = bit;
    }
    // If one pass must be short it is the second, which is in the first level of cache.
    int taken = 0;
    do {
      Pass& pass = passes_[pass_count_];
      const int rest = active_count - taken, short_count = rest % Pass::radix_bits;
      const int size =
          pass_count_++ == 1 && short_count ? short_count : lesser(rest, Pass::radix_bits);
      u64 used = 0;
      for (int level = 0; level < Pass::radix_bits; ++level) {
        if (level < size) pass.gates[level] = active[taken], pass.bits[level] = bits[taken++];
        else pass.bits[level] = lowest_bit(~used);
        used |= u64(1) << pass.bits[level];
      }
    } while (taken < active_count);
    passes_[pass_count_ - 1].is_last = true;
  }

  void run(const Element* source, Element* target, i64 count, int threads, i64* state) const {
    const i64 span = passes_[pass_count_ - 1].span(), vectors = count / Ring::width / span * span;
    threads =
        lesser<i64>(lesser(threads, most_threads), vectors * sizeof(Value) / thread_bytes + 1);
    int nested = pass_count_;  // the passes of the first phase
    for (; nested; --nested) {
      const i64 block = passes_[nested - 1].span();
      if (block * sizeof(Value) <= last_level_bytes && (threads == 1 || vectors >= threads * block))
        break;
    }
    i64 &phase = state[0], &place = state[1], budget = call_bytes / sizeof(Value);
    if (phase == 0 && place == 0)
      state[2] |= run_tail(source, target, vectors * Ring::width, count);
    for (; phase <= pass_count_ - nested; ++phase, place = 0) {
      if (phase == 0 && !nested) continue;
      const i64 unit = phase ? Pass::radix : passes_[nested - 1].span();  // in vectors
      const i64 units = lesser(vectors / unit - place, greater<i64>(threads, budget / unit));
      const Element* const from = phase == 0 || (phase == 1 && !nested) ? source : target;
      int doubts[most_threads];
      Call::in_parallel(threads, [&](int share) {
        const i64 first = place + units * share / threads,
                  end = place + units * (share + 1) / threads;
        doubts[share] = watched([&](Value& probe) {
          if (phase) return passes_[nested + phase - 1].run(ring_, from, target, first, end, probe);
          const i64 start = first * unit * Ring::width;
          in_blocks(nested, from + start, target + start, (end - first) * unit, probe);
        });
      });
      for (int share = 0; share < threads; ++share) state[2] |= doubts[share];
      place += units, budget -= units * unit;
      if (place < vectors / unit) return;
    }
    phase = -1;
  }

 private:
  // Applies the first passes to so many vectors, which are whole runs of the last one's span.
  void in_blocks(int passes, const Element* from, Element* to, i64 vectors, Value& probe) const {
    const Pass& last = passes_[passes - 1];
    const i64 block =
        passes == 1 ? vectors : greater<i64>(last.span(), first_level_bytes / sizeof(Value));
    for (i64 first = 0; first < vectors; first += block) {
      const i64 start = first * Ring::width, size = lesser(block, vectors - first);
      if (passes > 1) in_blocks(passes - 1, from + start, to + start, size, probe);
      last.run(ring_, passes > 1 ? to + start : from + start, to + start, 0, size / Pass::radix,
               probe);
    }
  }

  // Short rows may not fill the vectors of the last butterfly.
  int run_tail(const Element* source, Element* target, i64 first, i64 end) const {
    if (first == end) return 0;
    Element padded[Pass::radix * Ring::width] = {};
    std::memcpy(padded, source + first, (end - first) * sizeof(Element));
    const int doubts =
        watched([&](Value& probe) { in_blocks(1, padded, padded, Pass::radix, probe); });
    std::memcpy(target + first, padded, (end - first) * sizeof(Element));
    return doubts;
  }

  template <class Work>
  int watched(Work work) const {
    Value probe{};
    if constexpr (Ring::is_float) std::feclearexcept(FE_UNDERFLOW);
    work(probe);
    if constexpr (Ring::is_float) return doubts_of(probe);
    return 0;
  }

  const Ring ring_;
  Pass passes_[most_modes / Pass::radix_bits + 1];
  int pass_count_ = 0;
};

template <class Ring, class Entry>
void transform(Call& call, const Ring& ring, const Entry* gates, const Entry* units, int parts,
               const Entry* scale = nullptr) {
  using Element = typename Ring::Element;
  const int low_identities = lowest_bit(parts);
  Transform<Ring>(ring, gates, call.integer("modes"), low_identities, units, scale)
      .run(static_cast<const Element*>(call.bytes("source")),
           static_cast<Element*>(call.bytes("target")), call.integer("count") * parts,
           call.integer("threads"), call.array<i64>("state"));
}

// Real gates treat the two parts of complex numbers as one more mode.
template <class Float>
void transform_floats(Call& call, bool is_complex) {
  const Float units[3] = {0, 1, -1};
  const Float* gates = static_cast<const Float*>(call.bytes("gates"));
  Float real_gates[4 * most_modes];
  for (int i = 0; is_complex && i < 4 * call.integer("modes"); ++i) {
    if (gates[2 * i + 1] != 0) {
      const Parts<Float> complex_units[3] = {{0, 0}, {1, 0}, {-1, 0}};
      return transform(call, Lanes<Complex, Float>({}),
                       reinterpret_cast<const Parts<Float>*>(gates), complex_units, 1);
    }
    real_gates[i] = gates[2 * i];
  }
  transform(call, Lanes<Real, Float>({}), is_complex ? real_gates : gates, units, 1 + is_complex);
}

template <class Ring>
void transform_exactly(Call& call) {
  using Element = typename Ring::Element;
  const Ring ring(*call.array<const RingConstants, u64>("constants"));
  transform(call, ring, call.array<const Element>("gates"), call.array<const Element>("units"), 1);
}

}  // namespace

void butterflies(Call& call) {
#ifndef KS_BINARY_ONLY
  if (call.is_ring("float32")) return transform_floats<float>(call, false);
  if (call.is_ring("float64")) return transform_floats<double>(call, false);
  if (call.is_ring("complex64")) return transform_floats<float>(call, true);
  if (call.is_ring("complex128")) return transform_floats<double>(call, true);
  if (call.is_ring("montgomery")) return transform_exactly<Lanes<Montgomery, u32>>(call);
  if (call.is_ring("barrett")) return transform_exactly<Lanes<Barrett, u64>>(call);
  if (call.is_ring("wrapping")) return transform_exactly<Lanes<Wrapping, u64>>(call);
  if (call.is_ring(
          "bytes")) {  // An entry has `parts` bytes, each of which is first mapped by `scale`.
    auto maps = [&](const char* name) { return call.array<const ByteMap, char>(name); };
    return transform(call, ByteLanes(), maps("gates"), maps("units"), call.integer("parts"),
                     call.integer("scale") ? maps("scale") : nullptr);
  }
#endif
  call.fail("this kernel is not built for the ring");
}

}  // namespace KS_TARGET
