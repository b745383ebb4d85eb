// A small call's arguments, read straight from Python's objects. Each reader says false to all that
// is unusual or wrong, and leaves it to the planner to convert it or to name the fault.
#pragma once

#include <nanobind/nanobind.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <vector>

#include "patterns.h"

namespace small {

inline PyTypeObject* ndarray_type;  // a subclass may mean more than its buffer says

class Buffer : public Py_buffer {
 public:
  explicit Buffer(nanobind::handle object) : Py_buffer{} {
    if (Py_TYPE(object.ptr()) != ndarray_type) return;
    if (PyObject_GetBuffer(object.ptr(), this, PyBUF_RECORDS_RO)) PyErr_Clear(), obj = nullptr;
  }
  Buffer(const Buffer&) = delete;
  ~Buffer() { PyBuffer_Release(this); }

  bool holds(const char* code) const { return obj && !std::strcmp(format, code); }
  const char* at(Py_ssize_t row, Py_ssize_t column) const {
    return static_cast<char*>(buf) + row * strides[0] + column * strides[ndim - 1];
  }
};

inline bool is_list(nanobind::handle object) {
  return PyList_CheckExact(object.ptr()) || PyTuple_CheckExact(object.ptr());
}

inline double size_of(Number number) { return std::abs(number.re) + std::abs(number.im); }

// A vector or a matrix of finite doubles, real or complex.
struct Numbers {
  static constexpr Py_ssize_t most_entries = 1 << 16;

  std::vector<Number> entries;
  int height, width;
  bool is_real;

  double largest() const {
    double most = 0;
    for (const Number entry : entries) most = std::max(most, size_of(entry));
    return most;
  }

  bool read_array(nanobind::handle object, int axes) {
    const Buffer buffer(object);
    is_real = buffer.holds("d");
    if (!(is_real || buffer.holds("Zd")) || buffer.ndim != axes) return false;
    if (!buffer.len || buffer.len > most_entries * buffer.itemsize) return false;
    height = axes == 2 ? buffer.shape[0] : 1, width = buffer.shape[axes - 1];
    entries.resize(height * width);
    if (!is_real && PyBuffer_IsContiguous(&buffer, 'C')) {
      std::memcpy(entries.data(), buffer.buf, buffer.len);
      return is_finite();
    }
    for (int i = 0; i < height; ++i) {
      for (int j = 0; j < width; ++j) {
        const auto parts = reinterpret_cast<const double*>(buffer.at(i, j));
        entries[i * width + j] = {parts[0], is_real ? 0 : parts[1]};
      }
    }
    return is_finite();
  }

  bool read_vector(nanobind::handle object) {
    if (!is_list(object)) return read_array(object, 1);
    if (PySequence_Fast_GET_SIZE(object.ptr()) > most_entries) return false;
    height = 1, width = PySequence_Fast_GET_SIZE(object.ptr()), is_real = true;
    entries.resize(width);
    for (int j = 0; j < width; ++j) {
      PyObject* entry = PySequence_Fast_GET_ITEM(object.ptr(), j);
      if (!PyComplex_Check(entry) && !PyFloat_Check(entry)) return false;
      is_real &= !PyComplex_Check(entry);
      entries[j] = {PyComplex_RealAsDouble(entry), PyComplex_ImagAsDouble(entry)};
    }
    return is_finite();
  }

 private:
  // Infinity and NaN have an exponent of all ones, which carries into the sign.
  bool is_finite() const {
    std::uint64_t carries = 0, bits[2];
    for (const Number& entry : entries) {
      std::memcpy(bits, &entry, sizeof bits);
      for (const std::uint64_t word : bits) carries |= (word & 0x7ffull << 52) + (1ull << 52);
    }
    return !(carries >> 63);
  }
};

// One pattern, or an array with one for each item. The kernel checks their range.
class Patterns {
 public:
  bool read(nanobind::handle object, int length, Py_ssize_t items) {
    copied_.assign(length, 1);
    counts = {copied_.data(), 0};
    if (object.is_none()) return true;
    if (is_list(object)) return read_list(object.ptr(), length);
    const Buffer buffer(object);
    if (!(buffer.holds("l") || buffer.holds("q")) || buffer.itemsize != sizeof(long long))
      return false;
    if (!buffer.ndim || buffer.shape[buffer.ndim - 1] != length) return false;
    if (buffer.ndim == 2 && items && buffer.shape[0] == items) {
      counts = {static_cast<const long long*>(buffer.buf), length};
      return PyBuffer_IsContiguous(&buffer, 'C');
    }
    if (buffer.ndim != 1) return false;
    for (int j = 0; j < length; ++j) std::memcpy(&copied_[j], buffer.at(0, j), sizeof(long long));
    return true;
  }

  Counts counts;

 private:
  bool read_list(PyObject* list, int length) {
    if (PySequence_Fast_GET_SIZE(list) != length) return false;
    for (int j = 0; j < length; ++j) {
      PyObject* entry = PySequence_Fast_GET_ITEM(list, j);
      if (!PyLong_CheckExact(entry)) return false;
      int overflow;  // it gives -1, which no kernel takes
      copied_[j] = PyLong_AsLongLongAndOverflow(entry, &overflow);
    }
    return true;
  }

  std::vector<long long> copied_;
};

}  // namespace small
