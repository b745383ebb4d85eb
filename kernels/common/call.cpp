#include "call.h"

#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <string>
#include <system_error>
#include <thread>
#include <vector>

bool Call::is_ring(const char* name) const { return std::strcmp(ring, name) == 0; }

long long Call::integer(const char* name) const { return field(name).value; }

void* Call::bytes(const char* name) const { return field(name).data; }

void Call::cancel() { throw Cancelled{}; }

void Call::wait_for_turn() const {
  while (credit_ < 0 && !*cancelled) credit_ += next_turn ? next_turn(runner) : 1ll << 62;
}

void Call::run_shares(int shares, void (*run)(void*, int), void* work) {
  std::vector<std::thread> threads;
  threads.reserve(shares - 1);
  int share = 0;
  try {
    for (; share < shares - 1; ++share) threads.emplace_back(run, work, share);
  } catch (
      const std::system_error&) {  // The system has no more threads, so this one does the rest.
  }
  for (; share < shares; ++share) run(work, share);
  for (std::thread& thread : threads) thread.join();
}

void Call::fail(const char* reason) { throw std::logic_error(reason); }

const Call::Field& Call::field(const char* name) const {
  for (int i = 0; i < field_count; ++i) {
    if (std::strcmp(fields[i].name, name) == 0) return fields[i];
  }
  throw std::logic_error(std::string("the job has no field ") + name);
}

void* Call::data(const char* name, std::size_t item_bytes) const {
  const Field& found = field(name);
  if (found.item_bytes != item_bytes) {
    throw std::logic_error(std::string("wrong dtype for the job's field ") + name);
  }
  return found.data;
}

long long Call::row_offset(const char* name, long long item) const {
  const Field& found = field(name);
  if (found.value > 1 && item >= found.value) fail("the operand has too few rows");
  return found.value > 1 ? item * found.row_length : 0;
}

void* Call::take_bytes(std::size_t bytes) {
  constexpr std::uintptr_t cache_line = 64;
  const std::size_t padding = -reinterpret_cast<std::uintptr_t>(scratch) % cache_line;
  if (padding + bytes > std::size_t(scratch_end - scratch)) fail("the job's scratch is too small");
  char* start = scratch + padding;
  scratch = start + bytes;
  return start;
}
