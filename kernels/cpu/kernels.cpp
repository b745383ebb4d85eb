// The table of kernels, compiled once per instruction set. The names are Job.kernel in Python.
#include "call.h"

#define KS_KERNELS(each)                                                                      \
  each(direct) each(gradient) each(scaled) each(kron) each(permanent) each(permanent_grouped) \
      each(hafnian) each(levelled) each(subsets) each(determinant) each(products)
#define KS_DECLARE(name) void name(Call&);
#define KS_ENTRY(name) {#name, name},

namespace KS_TARGET {

KS_KERNELS(KS_DECLARE)
extern const Kernel kernels[] = {KS_KERNELS(KS_ENTRY){nullptr, nullptr}};

}  // namespace KS_TARGET
