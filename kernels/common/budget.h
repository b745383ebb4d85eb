// The table algorithms cannot know their memory beforehand, so they allocate against a budget.
// They are compiled once, for the baseline: hash tables gain nothing from wider vectors.
#pragma once

#include <cstdlib>
#include <cstring>
#include <new>
#include <utility>
#include <vector>

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "call.h"
#include "../rings/scalar.h"

namespace KS_TARGET {

// The kernels of one call share this counter, on whichever threads they run.
inline thread_local i64* bytes_left;

inline void use_budget(const Call& call) { bytes_left = call.array<i64>("bytes_left"); }

inline KS_OUTLINE void return_memory(void* memory, std::size_t bytes) {
  __atomic_add_fetch(bytes_left, bytes, __ATOMIC_RELAXED);
  std::free(memory);
}

inline KS_OUTLINE void* take_memory(std::size_t bytes) {
  constexpr std::size_t huge_page = 1 << 21;
  i64 left = __atomic_load_n(bytes_left, __ATOMIC_RELAXED);
  do {
    if (std::size_t(left) < bytes || left < 0) throw std::bad_alloc();
  } while (!__atomic_compare_exchange_n(bytes_left, &left, left - bytes, /*weak=*/true,
                                        __ATOMIC_RELAXED, __ATOMIC_RELAXED));
  void* memory = nullptr;
  if (posix_memalign(&memory, bytes < 2 * huge_page ? 16 : huge_page, bytes)) {
    return_memory(nullptr, bytes);
    throw std::bad_alloc();
  }
#ifdef __linux__
  if (bytes >= 2 * huge_page) madvise(memory, bytes, MADV_HUGEPAGE);
#endif
  return memory;
}

template <class T>
struct Budgeted {
  using value_type = T;
  Budgeted() = default;
  template <class Other>
  Budgeted(const Budgeted<Other>&) {}

  T* allocate(std::size_t count) { return static_cast<T*>(take_memory(count * sizeof(T))); }
  void deallocate(T* memory, std::size_t count) { return_memory(memory, count * sizeof(T)); }
  bool operator==(const Budgeted&) const { return true; }
  bool operator!=(const Budgeted&) const { return false; }
};

template <class T>
using List = std::vector<T, Budgeted<T>>;

// Clears memory in pieces, so that Ctrl-C need not wait for gigabytes of fresh pages.
inline KS_OUTLINE void clear_memory(const Call& call, void* memory, std::size_t bytes) {
  constexpr std::size_t piece = 1 << 24;
  for (std::size_t done = 0; done < bytes; done += piece) {
    call.poll();
    std::memset(static_cast<char*>(memory) + done, 0, lesser(piece, bytes - done));
  }
}

// An array of a fixed size, whose bytes start as zero.
template <class T>
class Zeroed {
 public:
  Zeroed() = default;
  Zeroed(const Call& call, std::size_t size) : Zeroed() {
    data_ = static_cast<T*>(take_memory(size * sizeof(T))), size_ = size;
    clear_memory(call, data_, size * sizeof(T));
  }
  Zeroed(Zeroed&& other) { *this = std::move(other); }
  void operator=(Zeroed&& other) { std::swap(data_, other.data_), std::swap(size_, other.size_); }
  ~Zeroed() { return_memory(data_, size_ * sizeof(T)); }

  std::size_t size() const { return size_; }
  T* begin() const { return data_; }
  T* end() const { return data_ + size_; }
  T& operator[](std::size_t index) const { return data_[index]; }

 private:
  T* data_ = nullptr;
  std::size_t size_ = 0;
};

// The hash must not be linear: tables are read in the order of their hashes, to fill other tables.
inline u64 mix(u64 word) {
  word = (word ^ word >> 32) * 0x9e3779b97f4a7c15;
  word = (word ^ word >> 29) * 0xbf58476d1ce4e5b9;
  return word ^ word >> 32;
}

}  // namespace KS_TARGET
