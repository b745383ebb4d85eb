// Running a kernel without the GIL, from a Python thread of any kind.
#pragma once

#include "call.h"

// Returns false if the kernel was cancelled. The caller holds the GIL, before and after.
bool run_without_gil(const Kernel& kernel, Call& call);

// Calls a Python function that returns an integer, from a kernel.
long long call_with_gil(void* function);
