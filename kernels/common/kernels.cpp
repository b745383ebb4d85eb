// The entry points of one instruction set, by name. The tables serve every set.
#include "call.h"

#define KS_ROUTINE(name) KS_JOB(name)
#define KS_JOB(name)    \
  namespace KS_TARGET { \
  void name(Call&);     \
  }
#define KS_TABLE(name) \
  namespace tables {   \
  void name(Call&);    \
  }
#include "../kernels.def"
#undef KS_JOB
#undef KS_TABLE

namespace KS_TARGET {

#define KS_JOB(name) {#name, name},
#define KS_TABLE(name) {#name, tables::name},
extern const Kernel kernels[] = {
#include "../kernels.def"
    {nullptr, nullptr}};

}  // namespace KS_TARGET
