// The Python binding. Validation, planning and documentation live in Python.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <string>
#include <vector>

#include "dispatch.h"
#include "float_mode.h"
#include "without_gil.h"

namespace nb = nanobind;

void bind_small_calls(nb::module_&);

namespace {

using Bytes = nb::ndarray<unsigned char, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
using Array = nb::ndarray<nb::ro, nb::c_contig, nb::device::cpu>;

// Returns false if it was cancelled. `fields` keeps the arrays alive.
bool run(const char* instruction_set, const char* name, const char* ring, nb::dict fields,
         long long first_item, long long end_item, long long first_task, long long end_task,
         Bytes scratch, Bytes cancelled) {
  const Kernel* kernel = find_kernel(instruction_set, name);
  if (!kernel) Call::fail("no such kernel for this processor");
  if (fields.size() > Call::max_fields) Call::fail("the job has too many fields");
  Call call;
  for (auto [key, value] : fields) {
    Call::Field& field = call.fields[call.field_count++];
    field = {nb::cast<const char*>(key), nullptr, 0, 0, 0};
    if (PyLong_Check(value.ptr())) {
      field.value = nb::cast<long long>(nb::int_(value));
    } else if (PyCallable_Check(value.ptr())) {
      call.next_turn = call_with_gil, call.runner = value.ptr();
    } else {
      const auto array = nb::cast<Array>(value, /*convert=*/false);
      field.data = const_cast<void*>(array.data());
      field.item_bytes = array.itemsize();
      field.value = array.shape(0);
      field.row_length = field.value ? array.size() / field.value : 0;
    }
  }
  call.ring = ring;
  call.first_item = first_item, call.end_item = end_item;
  call.first_task = first_task, call.end_task = end_task;
  call.scratch = reinterpret_cast<char*>(scratch.data());
  call.scratch_end = call.scratch + scratch.size();
  call.cancelled = reinterpret_cast<const char*>(cancelled.data());
  return run_without_gil(*kernel, call);
}

}  // namespace

NB_MODULE(_native, module) {
  module.def("instruction_sets", [] {
    std::vector<std::string> names;
    for (const InstructionSet& set : instruction_sets()) names.push_back(set.name);
    return names;
  });
  module.def("lacking_set", lacking_set);
  module.attr("built_sets") = KS_BUILT_SETS;
  module.def("run", run, nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg(),
             nb::arg(), nb::arg(), nb::arg().noconvert(), nb::arg().noconvert());
  nb::class_<DefaultFloatMode>(module, "DefaultFloatMode")
      .def(nb::init<>())
      .def("restore", &DefaultFloatMode::restore);
  nb::set_leak_warnings(false);  // A daemon thread may still hold such an object at exit.
  bind_small_calls(module);
}
