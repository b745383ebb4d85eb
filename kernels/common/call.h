// What a kernel receives: a job's fields by name, a batch of its tasks, and scratch memory.
// Its functions are compiled once, for the baseline, and shared by every instruction set.
#pragma once

#include <cstddef>

struct Cancelled {};

struct Call {
  struct Field {
    const char* name;
    void* data;
    std::size_t item_bytes;
    long long value;  // an integer itself, or the length of an array's first axis
    long long row_length;
  };
  static constexpr int max_fields = 40;

  const char* ring;
  Field fields[max_fields];
  int field_count = 0;
  long long first_item, end_item, first_task, end_task;
  char *scratch, *scratch_end;
  const volatile char* cancelled;
  // In a portfolio this waits for the kernel's next turn, and returns that turn's work.
  long long (*next_turn)(void*) = nullptr;
  void* runner = nullptr;

  bool is_ring(const char* name) const;
  long long integer(const char* name) const;

  // A contiguous array whose dtype has the size of Item.
  template <class T, class Item = T>
  __attribute__((always_inline)) T* array(const char* name) const {
    return static_cast<T*>(data(name, sizeof(Item)));
  }

  // A contiguous array of any dtype.
  void* bytes(const char* name) const;

  // An item's row of such an array. A single row serves every item.
  template <class T>
  __attribute__((always_inline)) T* row(const char* name, long long item) const {
    return array<T>(name) + row_offset(name, item);
  }

  // Uninitialised scratch. Python sizes the whole, so that `memory=` holds by construction.
  template <class T>
  __attribute__((always_inline)) T* take(long long count) {
    return static_cast<T*>(take_bytes(count * sizeof(T)));
  }

  // Throws Cancelled once the scheduler has given up.
  __attribute__((always_inline)) void poll() const {
    if (*cancelled) cancel();
  }
  // Polls, and charges counted work of about a nanosecond a unit. See engine/portfolio.py.
  __attribute__((always_inline)) void spend(long long work) const {
    if ((credit_ -= work) < 0) wait_for_turn();
    poll();
  }
  // Calls work(share) for so many shares side by side, which must not throw. This is for routines
  // that are too short for Python to start their threads.
  template <class Work>
  __attribute__((always_inline)) static void in_parallel(int shares, Work work) {
    run_shares(shares, [](void* given, int share) { (*static_cast<Work*>(given))(share); }, &work);
  }
  [[noreturn]] static void fail(const char* reason);

 private:
  mutable long long credit_ = 0;

  static void run_shares(int shares, void (*run)(void*, int), void* work);
  void wait_for_turn() const;
  [[noreturn]] static void cancel();
  const Field& field(const char* name) const;
  void* data(const char* name, std::size_t item_bytes) const;
  long long row_offset(const char* name, long long item) const;
  void* take_bytes(std::size_t bytes);
};

struct Kernel {
  const char* name;
  void (*run)(Call&);
};
