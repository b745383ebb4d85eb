// Runs CUDA source on the CPU. Each thread is a fiber, and one warp at a time runs as far ahead
// as the barriers let it, which is the schedule most likely to expose a missing one.
#include "emulator.h"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <numeric>
#include <random>
#include <utility>
#include <vector>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#include <sanitizer/common_interface_defs.h>
#endif
#ifndef __x86_64__
#include <ucontext.h>
#endif

namespace emulator {

enum class State { runnable, at_barrier, at_shuffle, finished };
enum Order { forward, reverse };  // any other number seeds a random order
constexpr std::size_t stack_bytes = 64 << 10;

struct Context {
#ifdef __x86_64__
  void* stack_pointer;
#else
  ucontext_t saved;
#endif
  const void* stack;
  std::size_t size;
};

struct Fiber {
  Context context;
  State state;
  int line;
  unsigned long long posted, delivered;
  int distance;
};

Index thread_index, block_index, block_size, grid_size;
static std::vector<Fiber> fibers;
static Context scheduler;
static void (*body)(void**);
static void** arguments;
unsigned char* shared_memory;
static const char* complaint;

#ifdef __x86_64__
extern "C" void switch_stacks(void** from, void* to);
asm(R"(.text
.hidden switch_stacks
.globl switch_stacks
switch_stacks:
  push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15
  mov %rsp, (%rdi); mov %rsi, %rsp
  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp
  ret)");
#endif

static void arrive() {
#ifdef __SANITIZE_ADDRESS__
  const bool is_fiber = !scheduler.stack;
  __sanitizer_finish_switch_fiber(nullptr, is_fiber ? &scheduler.stack : nullptr,
                                  is_fiber ? &scheduler.size : nullptr);
#endif
}

static void transfer(Context& from, Context& to) {
#ifdef __SANITIZE_ADDRESS__
  __sanitizer_start_switch_fiber(nullptr, to.stack, to.size);
#endif
#ifdef __x86_64__
  switch_stacks(&from.stack_pointer, to.stack_pointer);
#else
  swapcontext(&from.saved, &to.saved);
#endif
  arrive();
}

static void pause(State state, int line) {
  Fiber& fiber = fibers[thread_index.x];
  fiber.state = state, fiber.line = line;
  transfer(fiber.context, scheduler);
}

static void begin() {
  arrive();
  body(arguments);
  pause(State::finished, 0);
}

static void prepare(Fiber& fiber, char* stack) {
  fiber.state = State::runnable, fiber.context.stack = stack, fiber.context.size = stack_bytes;
#ifdef __SANITIZE_ADDRESS__
  __asan_unpoison_memory_region(stack, stack_bytes);
#endif
#ifdef __x86_64__
  void** top = reinterpret_cast<void**>(stack + stack_bytes);
  top[-2] = reinterpret_cast<void*>(begin);
  fiber.context.stack_pointer = top - 8;
#else
  getcontext(&fiber.context.saved);
  fiber.context.saved.uc_stack = {stack, 0, stack_bytes};
  makecontext(&fiber.context.saved, begin, 0);
#endif
}

unsigned long long shuffle_bits(unsigned mask, unsigned long long value, int distance, int line) {
  if (mask != 0xffffffff) complaint = "a shuffle with a partial mask";
  Fiber& fiber = fibers[thread_index.x];
  fiber.posted = value, fiber.distance = distance;
  pause(State::at_shuffle, line);
  return fiber.delivered;
}

void synchronize(int line) { pause(State::at_barrier, line); }

class Schedule {
 public:
  explicit Schedule(int order) : order_(order), random_(order) {}
  std::vector<unsigned> arrange(unsigned count) {
    std::vector<unsigned> numbers(count);
    std::iota(numbers.begin(), numbers.end(), 0);
    if (order_ == reverse) std::reverse(numbers.begin(), numbers.end());
    else if (order_ != forward) std::shuffle(numbers.begin(), numbers.end(), random_);
    return numbers;
  }

 private:
  int order_;
  std::minstd_rand random_;
};

static bool agree(const Fiber* first, unsigned count) {
  return std::all_of(first, first + count, [&](const Fiber& fiber) {
    return fiber.state == first->state && fiber.line == first->line;
  });
}

static void run_warp(unsigned warp, const std::vector<unsigned>& lanes) {
  Fiber* const own = &fibers[32 * warp];
  while (!complaint) {
    for (unsigned lane : lanes) {
      thread_index.x = 32 * warp + lane;
      transfer(scheduler, own[lane].context);
    }
    if (!agree(own, 32)) complaint = "a warp diverged at a barrier or a shuffle";
    if (own->state != State::at_shuffle) return;
    for (int lane = 0; lane < 32; ++lane) {
      own[lane].delivered =
          own[lane + own[lane].distance < 32 ? lane + own[lane].distance : lane].posted;
    }
  }
}

const char* launch(void (*kernel)(void**), void** given, unsigned blocks, unsigned threads,
                   std::size_t shared_bytes, int order) {
  if (threads % 32) return "a block with a partial warp";
  constexpr std::size_t stack_step = stack_bytes + 64;  // or all tops would share a cache set
  static char* const stacks = static_cast<char*>(std::aligned_alloc(64, 1024 * stack_step));
  body = kernel, arguments = given, complaint = nullptr, scheduler.stack = nullptr;
  grid_size.x = blocks, block_size.x = threads;
  fibers.resize(threads);
  shared_memory = static_cast<unsigned char*>(std::malloc(shared_bytes));  // exact, for ASan
  Schedule schedule(order);
  for (unsigned block : schedule.arrange(blocks)) {
    block_index.x = block;
    std::fill_n(shared_memory, shared_bytes, 0x7b);
    for (unsigned i = 0; i < threads; ++i) prepare(fibers[i], stacks + i * stack_step);
    while (!complaint && fibers[0].state != State::finished) {
      const auto lanes = schedule.arrange(32);
      for (unsigned warp : schedule.arrange(threads / 32)) run_warp(warp, lanes);
      if (!complaint && !agree(fibers.data(), threads)) complaint = "a divergent barrier";
    }
  }
  std::free(shared_memory);
  return complaint;
}

}  // namespace emulator
