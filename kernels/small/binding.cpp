// Small calls, which cost less than planning them would. Each checks its arguments, sums, and
// estimates its error. This file hands them numpy's types.
#include "answers.h"

namespace small {

void bind_permanent(nb::module_&);
void bind_hafnian(nb::module_&);
void bind_tripartition(nb::module_&);
void bind_kron(nb::module_&);

}  // namespace small

void bind_small_calls(nanobind::module_& module) {
  using namespace small;
  auto from_numpy = [](const char* name) {
    return nb::object(nb::module_::import_("numpy").attr(name)).release().ptr();
  };
  auto type = [&](const char* name) { return reinterpret_cast<PyTypeObject*>(from_numpy(name)); };
  ndarray_type = type("ndarray"), numpy_scalar_type = type("generic"), integer_type = type("int64");
  numpy_empty = from_numpy("empty");
  int number = 0;
  for (const char* name : {"float32", "float64", "complex64", "complex128"})
    float_types[number++] = type(name);
  bind_permanent(module), bind_hafnian(module), bind_tripartition(module), bind_kron(module);
}
