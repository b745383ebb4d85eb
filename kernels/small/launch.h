// Running a job's kernel for a small call: on one item, with all its tasks.
#pragma once

#include <memory>

#include "../common/dispatch.h"
#include "../common/without_gil.h"
#include "rings.h"

namespace small {

// Planning no longer shows beside so many operations in float64, nor do the planner's threads.
constexpr double most_work = 1 << 24;
constexpr Py_ssize_t most_batched_entries = 1 << 14;  // of matrices

// The planner names what is wrong with KRONSCALE_ISA.
inline bool has_kernels() {
  static const ChosenKernel any("permanent");
  return any.get();
}

class Launch {
 public:
  Launch() {
    static const char never_cancelled = 0;
    thread_local const std::unique_ptr<char[]> scratch(new char[scratch_bytes]);
    call_.cancelled = &never_cancelled;
    call_.scratch = scratch.get(), call_.scratch_end = call_.scratch + scratch_bytes;
  }

  void integer(const char* name, long long value) {
    call_.fields[call_.field_count++] = {name, nullptr, 0, value, 0};
  }

  template <class T>
  void array(const char* name, const T* entries, long long rows = 1, long long row_length = 0) {
    call_.fields[call_.field_count++] = {name, const_cast<T*>(entries), sizeof(T), rows,
                                         row_length};
  }

  void run(const ChosenKernel& kernel) { run_without_gil(*kernel.get(), call_); }

  // `out` takes each item's sum and its size.
  template <class Ring>
  void add_up(const ChosenKernel& kernel, const Ring& ring, long long tasks,
              typename Ring::Element* out, int items = 1) {
    array("constants", &ring.constants.modulus), array("out", out);
    call_.ring = ring.name, call_.first_item = call_.first_task = 0;
    call_.end_item = items, call_.end_task = tasks;
    run(kernel);
  }

 private:
  Call call_;
};

// The indices that a pattern lists, each as often as it is repeated.
struct Expansion {
  static constexpr int most = 256;

  int count, indices[most];

  // One copy of the index `struck` is left out.
  bool read(const long long* pattern, int length, int struck = -1) {
    count = 0;
    for (int index = 0; index < length; ++index) {
      if (pattern[index] < 0 || pattern[index] > most - count) return false;
      for (int copies = pattern[index] - (index == struck); copies-- > 0;) indices[count++] = index;
    }
    return true;
  }
};

// What a float sieve gives: NaN, unless its error is within the tolerance. The estimate for a
// matrix that is not balanced is trusted less, as in counts/refinement.py.
inline Number sieved(Number value, double size, Tolerance tolerance) {
  const double error = 0x1p-52 * size;
  tolerance.relative /= 100;
  return error > 1e-290 && tolerance.admits(value, error) ? value : Number{NAN, 0};
}

}  // namespace small
