// The table algorithms cannot know their memory beforehand, so they allocate against a budget.
// They are compiled once, for the baseline: hash tables gain nothing from wider vectors.
#pragma once

#include <cstdlib>
#include <new>
#include <utility>
#include <vector>

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "call.h"
#include "../rings/scalar.h"

namespace KS_TARGET {

inline thread_local i64 bytes_left;

template <class T>
struct Budgeted {
  using value_type = T;
  Budgeted() = default;
  template <class Other>
  Budgeted(const Budgeted<Other>&) {}

  T* allocate(std::size_t count) {
    constexpr std::size_t huge_page = 1 << 21;
    const std::size_t bytes = count * sizeof(T);
    void* memory = nullptr;
    if ((bytes_left -= bytes) < 0 ||
        posix_memalign(&memory, bytes < 2 * huge_page ? 16 : huge_page, bytes)) {
      throw std::bad_alloc();
    }
#ifdef __linux__
    if (bytes >= 2 * huge_page) madvise(memory, bytes, MADV_HUGEPAGE);
#endif
    return static_cast<T*>(memory);
  }
  void deallocate(T* memory, std::size_t count) {
    bytes_left += count * sizeof(T);
    std::free(memory);
  }
  bool operator==(const Budgeted&) const { return true; }
  bool operator!=(const Budgeted&) const { return false; }
};

template <class T>
using List = std::vector<T, Budgeted<T>>;

// Zeroes a long list in pieces, so that Ctrl-C need not wait for gigabytes of fresh pages.
template <class T>
List<T> zeroed(const Call& call, std::size_t count) {
  List<T> list;
  list.reserve(count);
  while (list.size() < count) {
    call.poll();
    list.resize(lesser<std::size_t>(count, list.size() + (1 << 20)));
  }
  return list;
}

// It must not be linear: tables are read in the order of their hashes, to fill other tables.
inline u64 mix(u64 word) {
  word = (word ^ word >> 32) * 0x9e3779b97f4a7c15;
  word = (word ^ word >> 29) * 0xbf58476d1ce4e5b9;
  return word ^ word >> 32;
}

}  // namespace KS_TARGET
