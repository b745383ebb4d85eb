// Which instruction sets this processor runs, and their kernels by name.
#pragma once

#include <vector>

#include "call.h"

struct InstructionSet {
  const char* name;
  const Kernel* kernels;
};

// Lists the instruction sets that were built and that this processor can run, best first.
const std::vector<InstructionSet>& instruction_sets();

// Names this processor's best set if it was not built, or only as a spare. Otherwise it is "".
const char* lacking_set();

// Returns null if there is no such kernel for this processor.
const Kernel* find_kernel(const char* instruction_set, const char* name);

// A kernel of floats, in the set that KRONSCALE_ISA names, or else in the best.
class ChosenKernel {
 public:
  explicit ChosenKernel(const char* name);
  const Kernel* get() const;  // or null, if that set cannot run here

 private:
  const char* name_;
  const Kernel* best_;
};
