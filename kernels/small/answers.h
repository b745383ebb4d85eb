// A small call's values, as the scalars and arrays that the planner would have returned.
#pragma once

#include "arguments.h"

namespace small {

inline PyObject* numpy_empty;
inline PyTypeObject *float_types[4], *integer_type;  // the floats by Precision::number

// Makes an array, and calls fill(its entries).
template <class Entry, class Fill>
nb::object new_array(const Shape& shape, PyTypeObject* dtype, Fill fill) {
  const nb::object lengths = nb::steal(PyTuple_New(shape.axes));
  if (!lengths) throw nb::python_error();
  for (int i = 0; i < shape.axes; ++i) {
    PyTuple_SET_ITEM(lengths.ptr(), i, nb::int_(shape.lengths[i]).release().ptr());
  }
  nb::object array = nb::handle(numpy_empty)(lengths, nb::handle(dtype));
  fill(static_cast<Entry*>(Buffer(array).buf));
  return array;
}

inline nb::object float_answer(const Number* values, const Shape& shape, Precision precision) {
  PyTypeObject* const type = float_types[precision.number()];
  if (!shape.axes && precision.is_double) {
    // These are subclasses of Python's numbers, and their constructors are slow.
    PyObject* scalar = type->tp_alloc(type, 0);
    if (!scalar) throw nb::python_error();
    if (!precision.is_complex) reinterpret_cast<PyFloatObject*>(scalar)->ob_fval = values->re;
    else reinterpret_cast<PyComplexObject*>(scalar)->cval = {values->re, values->im};
    return nb::steal(scalar);
  }
  if (!shape.axes)
    return nb::handle(type)(float_answer(values, shape, {true, true, precision.is_complex}));
  auto fill = [&](auto* parts) {
    for (Py_ssize_t i = 0; i < shape.size; ++i) {
      *parts++ = values[i].re;
      if (precision.is_complex) *parts++ = values[i].im;
    }
  };
  return precision.is_double ? new_array<double>(shape, type, fill)
                             : new_array<float>(shape, type, fill);
}

// The answer of a count, whose values in doubt are NaN. It is None if all are, and the array within
// a tuple if some are.
inline nb::object count_answer(const std::vector<Number>& values, const Shape& shape,
                               bool is_complex) {
  const Py_ssize_t doubts = std::count_if(values.begin(), values.end(),
                                          [](Number value) { return std::isnan(value.re); });
  if (doubts == shape.size) return nb::none();
  nb::object answer = float_answer(values.data(), shape, {true, true, is_complex});
  return doubts ? nb::make_tuple(answer) : answer;
}

// value_at(place) gives a Python integer, or None, which is then the whole answer.
template <class ValueAt>
nb::object integer_answer(const Shape& shape, bool has_modulus, ValueAt value_at) {
  if (!shape.axes) return value_at(0);
  std::vector<nb::object> values(shape.size);
  for (Py_ssize_t i = 0; i < shape.size; ++i) {
    if ((values[i] = value_at(i)).is_none()) return nb::none();
  }
  if (has_modulus) {
    return new_array<long long>(shape, integer_type, [&](long long* entries) {
      for (const nb::object& value : values) *entries++ = PyLong_AsLongLong(value.ptr());
    });
  }
  return new_array<PyObject*>(shape, &PyBaseObject_Type, [&](PyObject** entries) {
    for (nb::object& value : values) Py_XDECREF(std::exchange(*entries++, value.release().ptr()));
  });
}

}  // namespace small
