// Small calls, which cost less than planning them would. Each checks its arguments, picks out the
// pattern, sums, and estimates its error. None means that the planner must take over.
#include <memory>

#include "../common/dispatch.h"
#include "../common/float_mode.h"
#include "../common/without_gil.h"
#include "arguments.h"
#include "hafnian.h"

namespace nb = nanobind;

namespace small {
namespace {

// The buffers are kept between calls, so that a small call allocates nothing.
struct Workspace {
  Numbers matrix, loops;
  Patterns rows, columns;
  std::unique_ptr<char[]> scratch{new char[scratch_bytes]};
};

Workspace& workspace() {
  thread_local Workspace buffers;
  return buffers;
}

const Kernel* permanent_kernel() {
  static const ChosenKernel kernel("small_permanents");
  return kernel.get();
}

// numpy's double scalars are subclasses of Python's, and their constructors are slow.
PyTypeObject *real_type, *complex_type;

nb::object to_python(Number value, bool is_real) {
  PyTypeObject* type = is_real ? real_type : complex_type;
  PyObject* scalar = type->tp_alloc(type, 0);
  if (!scalar) throw nb::python_error();
  if (is_real) reinterpret_cast<PyFloatObject*>(scalar)->ob_fval = value.re;
  else reinterpret_cast<PyComplexObject*>(scalar)->cval = {value.re, value.im};
  return nb::steal(scalar);
}

// `items` is 0 for a single pattern.
bool run_permanents(nb::handle A, nb::handle rows, nb::handle columns, Wanted wanted,
                    Tolerance tolerance, Number* out, Py_ssize_t items) {
  static const char never_cancelled = 0;
  const DefaultFloatMode mode;
  Workspace& buffers = workspace();
  const Numbers& matrix = buffers.matrix;
  const Kernel* kernel = permanent_kernel();
  if (!kernel || !buffers.matrix.read_array(A, 2) ||
      !buffers.rows.read(rows, matrix.height, items) ||
      !buffers.columns.read(columns, matrix.width, items)) {
    return false;
  }
  SmallPermanents batch = {{matrix.height, matrix.width, buffers.rows.counts,
                            buffers.columns.counts, items ? items : 1, wanted},
                           matrix.entries.data(),
                           matrix.is_real,
                           tolerance,
                           out};
  Call call;
  call.fields[call.field_count++] = {"batch", &batch, sizeof batch, 1, 1};
  call.cancelled = &never_cancelled;
  call.scratch = buffers.scratch.get(), call.scratch_end = call.scratch + scratch_bytes;
  return run_without_gil(*kernel, call);
}

nb::object permanent(nb::handle A, nb::handle rows, nb::handle columns, double relative,
                     double absolute) {
  Number value;
  const bool ran = run_permanents(A, rows, columns, Wanted::value, {relative, absolute}, &value, 0);
  return ran && !std::isnan(value.re) ? to_python(value, workspace().matrix.is_real) : nb::none();
}

// `out` holds complex zeros, one for each value that is wanted of each item.
bool permanents(nb::handle A, nb::handle rows, nb::handle columns, double relative, double absolute,
                int wanted, nb::handle out, Py_ssize_t items) {
  const Buffer buffer(out);
  if (!buffer.holds("Zd")) Call::fail("wrong dtype for the results");
  return run_permanents(A, rows, columns, Wanted(wanted), {relative, absolute},
                        static_cast<Number*>(buffer.buf), items);
}

// This test is stricter than counts/hafnian/symmetry.py, which decides what it rejects.
bool is_symmetric(const Numbers& matrix, double largest_loop) {
  const double noise = 0x1p-41 * std::max(matrix.largest(), largest_loop * largest_loop / 2);
  for (int i = 0; i < matrix.height; ++i) {
    for (int j = 0; j < i; ++j) {
      const Number a = matrix.entries[i * matrix.width + j],
                   b = matrix.entries[j * matrix.width + i];
      if (size_of({a.re - b.re, a.im - b.im}) > noise) return false;
    }
  }
  return true;
}

nb::object hafnian(nb::handle A, bool loop, nb::handle repeats, nb::handle given_loops,
                   double relative, double absolute) {
  const DefaultFloatMode mode;
  if (!permanent_kernel()) return nb::none();  // The planner names what is wrong in KRONSCALE_ISA.
  Workspace& buffers = workspace();
  Numbers &matrix = buffers.matrix, &loops = buffers.loops;
  const bool is_apart = !given_loops.is_none();
  if (!matrix.read_array(A, 2) || matrix.height != matrix.width ||
      !buffers.rows.read(repeats, matrix.width, 0) ||
      (is_apart && !(loops.read_vector(given_loops) && loops.width == matrix.width)) ||
      !is_symmetric(matrix, is_apart ? loops.largest() : 0)) {
    return nb::none();
  }
  if (loop && !is_apart) {
    loops.entries.resize(matrix.width);
    for (int i = 0; i < matrix.width; ++i)
      loops.entries[i] = matrix.entries[i * (matrix.width + 1)];
  }
  Hafnian sum(matrix.entries.data(), matrix.width,
              loop || is_apart ? loops.entries.data() : nullptr, buffers.rows.counts.first);
  Number value;
  if (!sum.evaluate({relative, absolute}, value)) return nb::none();
  return to_python(value, matrix.is_real && (!is_apart || loops.is_real));
}

}  // namespace
}  // namespace small

void bind_small_calls(nb::module_& module) {
  auto numpy_type = [](const char* name) {
    nb::object type = nb::module_::import_("numpy").attr(name);
    return reinterpret_cast<PyTypeObject*>(type.release().ptr());
  };
  small::ndarray_type = numpy_type("ndarray");
  small::real_type = numpy_type("float64"), small::complex_type = numpy_type("complex128");
  const auto any = nb::arg().none();
  const nb::arg plain;
  module.def("permanent", small::permanent, any, any, any, plain, plain);
  module.def("permanents", small::permanents, any, any, any, plain, plain, plain, plain, plain);
  module.def("hafnian", small::hafnian, any, plain, any, any, plain, plain);
}
