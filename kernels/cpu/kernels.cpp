// The table of kernels, compiled once per instruction set.
#include "call.h"

namespace KS_TARGET {

void direct(Call&), gradient(Call&), scaled(Call&), kron(Call&);

extern const Kernel kernels[] = {
    {"direct", direct}, {"gradient", gradient}, {"scaled", scaled}, {"kron", kron},
    {nullptr, nullptr},
};

}  // namespace KS_TARGET
