#include "dispatch.h"

#include <cstdlib>
#include <cstring>

#include "processor.h"

namespace portable {
extern const Kernel kernels[];
}
namespace neon {
extern const Kernel kernels[];
}
namespace avx2 {
extern const Kernel kernels[];
}
namespace avx512 {
extern const Kernel kernels[];
}
namespace avx512clmul {
extern const Kernel kernels[];
}

static const char* best_for_processor() {
#ifdef __x86_64__
  if (has_avx512clmul()) return "avx512clmul";
  if (has_avx512()) return "avx512";
  if (has_avx2()) return "avx2";
#elif defined(__aarch64__)
  if (has_neon()) return "neon";
#endif
  return "portable";
}

static std::vector<InstructionSet> detect() {
  std::vector<InstructionSet> found;
#ifdef KS_BUILT_avx512clmul
  if (has_avx512clmul()) found.push_back({"avx512clmul", avx512clmul::kernels});
#endif
#ifdef KS_BUILT_avx512
  if (has_avx512()) found.push_back({"avx512", avx512::kernels});
#endif
#ifdef KS_BUILT_avx2
  if (has_avx2()) found.push_back({"avx2", avx2::kernels});
#endif
#ifdef KS_BUILT_neon
  if (has_neon()) found.push_back({"neon", neon::kernels});
#endif
  found.push_back({"portable", portable::kernels});
  return found;
}

const std::vector<InstructionSet>& instruction_sets() {
  static const std::vector<InstructionSet> supported = detect();
  return supported;
}

const char* lacking_set() {
  const char* const best = best_for_processor();
#ifdef KS_SPARE
  if (!std::strcmp(best, "portable")) return best;
#endif
  return std::strcmp(best, instruction_sets()[0].name) ? best : "";
}

const Kernel* find_kernel(const char* instruction_set, const char* name) {
  for (const InstructionSet& set : instruction_sets()) {
    if (std::strcmp(set.name, instruction_set)) continue;
    for (const Kernel* kernel = set.kernels; kernel->name; ++kernel) {
      if (!std::strcmp(kernel->name, name)) return kernel;
    }
  }
  return nullptr;
}

static const Kernel* find_for_floats(const char* set, const char* name) {
  const Kernel* kernel = find_kernel(set, name);
  return kernel && !std::strcmp(set, "avx512clmul") ? find_kernel("avx512", name) : kernel;
}

ChosenKernel::ChosenKernel(const char* name)
    : name_(name), best_(find_for_floats(instruction_sets()[0].name, name)) {}

const Kernel* ChosenKernel::get() const {
  const char* chosen = std::getenv("KRONSCALE_ISA");
  return chosen && *chosen ? find_for_floats(chosen, name_) : best_;
}
