#include "without_gil.h"

#include <Python.h>
#include <pthread.h>
#include <unistd.h>

#include <exception>
#include <new>

namespace {

// At exit, Python ends a daemon thread that asks for the GIL by unwinding its stack, which aborts
// the process in C++ frames. Such a thread sleeps here instead, as it does from Python 3.14 on.
struct SleepIfUnwound {
  bool is_armed = true;
  ~SleepIfUnwound() {
    while (is_armed) pause();
  }
};

__attribute__((noinline)) void take_gil(PyThreadState* thread) {
  SleepIfUnwound guard;
  PyEval_RestoreThread(thread);
  guard.is_armed = false;
}

// Kernels keep tables of tens of kilobytes on the stack, and threading.stack_size allows 32 kB.
constexpr std::size_t least_stack_bytes = 512 << 10;

std::size_t stack_bytes() {
#ifdef __APPLE__
  return pthread_get_stacksize_np(pthread_self());
#else
  std::size_t bytes = least_stack_bytes;
  pthread_attr_t attributes;
  if (pthread_getattr_np(pthread_self(), &attributes)) return bytes;
  pthread_attr_getstacksize(&attributes, &bytes);
  pthread_attr_destroy(&attributes);
  return bytes;
#endif
}

struct KernelRun {
  const Kernel& kernel;
  Call& call;
  bool was_cancelled = false;
  std::exception_ptr failure = nullptr;

  void on_this_thread() {
    try {
      kernel.run(call);
    } catch (const Cancelled&) {
      was_cancelled = true;
    } catch (...) {
      failure = std::current_exception();
    }
  }

  void on_a_larger_stack() {
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 2 * least_stack_bytes);
    auto start = [](void* run) -> void* {
      static_cast<KernelRun*>(run)->on_this_thread();
      return nullptr;
    };
    pthread_t thread;
    if (pthread_create(&thread, &attributes, start, this)) {
      failure = std::make_exception_ptr(std::bad_alloc());
    } else {
      pthread_join(thread, nullptr);
    }
    pthread_attr_destroy(&attributes);
  }
};

}  // namespace

bool run_without_gil(const Kernel& kernel, Call& call) {
  thread_local const bool has_enough_stack = stack_bytes() >= least_stack_bytes;
  KernelRun run = {kernel, call};
  PyThreadState* const thread = PyEval_SaveThread();
  if (has_enough_stack) run.on_this_thread();
  else run.on_a_larger_stack();
  take_gil(thread);
  if (run.failure) std::rethrow_exception(run.failure);
  return !run.was_cancelled;
}

long long call_with_gil(void* function) {
  SleepIfUnwound guard;
  const PyGILState_STATE state = PyGILState_Ensure();
  PyObject* const result = PyObject_CallNoArgs(static_cast<PyObject*>(function));
  const long long value = result ? PyLong_AsLongLong(result) : 0;
  Py_XDECREF(result);
  const bool has_failed = PyErr_Occurred();
  if (has_failed) PyErr_WriteUnraisable(static_cast<PyObject*>(function));
  PyGILState_Release(state);
  guard.is_armed = false;
  if (has_failed) Call::fail("a call from a kernel into Python failed");
  return value;
}
