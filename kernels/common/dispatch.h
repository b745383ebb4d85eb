// Which instruction sets this processor runs, and their kernels by name.
#pragma once

#include <vector>

#include "call.h"

struct InstructionSet {
  const char* name;
  const Kernel* kernels;
};

// Those that were built and that this processor can run, best first.
const std::vector<InstructionSet>& instruction_sets();

// The best set for this processor, if it was not built, or only as a spare. Otherwise "".
const char* lacking_set();

// Null if there is no such kernel for this processor.
const Kernel* find_kernel(const char* instruction_set, const char* name);
