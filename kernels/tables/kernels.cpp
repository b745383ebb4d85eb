// The table algorithms, by the names that Python calls them.
#include "../cpu/call.h"

namespace KS_TARGET {

void frontier(Call&), order(Call&), treewidth(Call&);
extern const Kernel kernels[] = {
    {"frontier", frontier}, {"order", order}, {"treewidth", treewidth}, {nullptr, nullptr}};

}  // namespace KS_TARGET
