// What CUDA source needs to compile for the CPU. emulator.cpp runs it.
#pragma once

#include <math.h>

#include <cstdio>
#include <cstring>
#include <type_traits>
#include <utility>

namespace emulator {

struct Index {
  unsigned x;
};
extern Index thread_index, block_index, block_size, grid_size;
extern unsigned char* shared_memory;

void synchronize(int line);
unsigned long long shuffle_bits(unsigned mask, unsigned long long value, int distance, int line);
// Returns what went wrong, or null. One launch runs at a time.
const char* launch(void (*kernel)(void**), void** given, unsigned blocks, unsigned threads,
                   std::size_t shared_bytes, int order);

template <class T>
T shuffle_down(unsigned mask, T value, int distance, int line) {
  unsigned long long bits = 0;
  std::memcpy(&bits, &value, sizeof value);
  bits = shuffle_bits(mask, bits, distance, line);
  std::memcpy(&value, &bits, sizeof value);
  return value;
}

// A parameter's type, as numpy names it, after a star for a pointer.
template <class T>
int print_type(char* to) {
  using Item = std::remove_cv_t<std::remove_pointer_t<T>>;
  const char kind = std::is_class_v<Item>            ? (std::is_pointer_v<T> ? 'c' : 'V')
                    : std::is_floating_point_v<Item> ? 'f'
                    : std::is_signed_v<Item>         ? 'i'
                                                     : 'u';
  return std::sprintf(to, "%s%c%zu ", std::is_pointer_v<T> ? "*" : "", kind, sizeof(Item));
}

template <class... Parameters>
const char* signature(void (*)(Parameters...)) {
  thread_local char text[8 * sizeof...(Parameters)];  // each card asks from its own thread
  char* end = text;
  ((end += print_type<Parameters>(end)), ...);
  return text;
}

template <class... Parameters, std::size_t... I>
void call(void (*kernel)(Parameters...), void** given, std::index_sequence<I...>) {
  kernel(*static_cast<Parameters*>(given[I])...);
}
template <class... Parameters>
void call(void (*kernel)(Parameters...), void** given) {
  call(kernel, given, std::index_sequence_for<Parameters...>{});
}

}  // namespace emulator

#define __CUDACC__
#define __device__
#define __global__
#define __forceinline__ inline
#define __launch_bounds__(threads, blocks)
#define threadIdx emulator::thread_index
#define blockIdx emulator::block_index
#define blockDim emulator::block_size
#define gridDim emulator::grid_size
#define __syncthreads() emulator::synchronize(__LINE__)
#define __shfl_down_sync(mask, value, distance) \
  emulator::shuffle_down(mask, value, distance, __LINE__)
#define __syncwarp() emulator::shuffle_down(0xffffffff, 0, 0, __LINE__)
#define __popcll __builtin_popcountll
#define __ffsll __builtin_ffsll
#define __umul64hi(a, b) static_cast<unsigned long long>((unsigned __int128)(a) * (b) >> 64)
#define KS_SHARED(Type, name) Type* const name = reinterpret_cast<Type*>(emulator::shared_memory)

#define EXPORT(name)                                                                              \
  extern "C" const char* name##_signature() { return emulator::signature(device::name); }         \
  extern "C" const char* name##_launch(void** given, unsigned blocks, unsigned threads,           \
                                       std::size_t shared_bytes, int order) {                     \
    return emulator::launch([](void** own) { emulator::call(device::name, own); }, given, blocks, \
                            threads, shared_bytes, order);                                        \
  }
