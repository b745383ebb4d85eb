// A small call's arguments, read straight from Python's objects. Each reader says false to all that
// is unusual or wrong, and leaves it to the planner to convert it or to name the fault. No Python
// code runs meanwhile, so nothing can change while it is read.
#pragma once

#include <nanobind/nanobind.h>

#include <algorithm>
#include <climits>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <vector>

#include "patterns.h"

namespace small {

namespace nb = nanobind;

// A subclass of ndarray may mean more than its buffer says.
inline PyTypeObject *ndarray_type, *numpy_scalar_type;

class Buffer : public Py_buffer {
 public:
  explicit Buffer(nb::handle object) : Py_buffer{} {
    PyTypeObject* const type = Py_TYPE(object.ptr());
    if (type != ndarray_type && !PyType_IsSubtype(type, numpy_scalar_type)) return;
    if (PyObject_GetBuffer(object.ptr(), this, PyBUF_RECORDS_RO)) PyErr_Clear(), obj = nullptr;
    if (type != ndarray_type && ndim) PyBuffer_Release(this);  // the bytes of a date, or of text
  }
  Buffer(const Buffer&) = delete;
  ~Buffer() { PyBuffer_Release(this); }
};

inline bool is_list(nb::handle object) {
  return PyList_CheckExact(object.ptr()) || PyTuple_CheckExact(object.ptr());
}

inline double size_of(Number number) { return std::abs(number.re) + std::abs(number.im); }
inline double size_of(long long integer) { return std::abs(double(integer)); }

// The dtype of a result, as choose_domain in rings/domain.py finds it.
struct Precision {
  bool has_floats = false, is_double = false, is_complex = false;

  void include(Precision other) {
    has_floats |= other.has_floats, is_double |= other.is_double, is_complex |= other.is_complex;
  }
  int number() const { return 2 * is_complex + is_double; }
  int itemsize() const { return 4 << is_complex << is_double; }
};

template <class Part, int Count = 1>
struct Stored {
  Part parts[Count];
  static constexpr Precision precision = {std::is_floating_point_v<Part>,
                                          std::is_same_v<Part, double>, Count == 2};
};

// Returns use(a Stored of the buffer's dtype), or false if that dtype is unusual.
template <class Use>
bool with_dtype(const Buffer& buffer, Use use) {
  auto as = [&](auto entry) { return buffer.itemsize == sizeof entry && use(entry); };
  const char* const code = buffer.obj ? buffer.format : "";
  if (!std::strcmp(code, "Zd")) return as(Stored<double, 2>{});
  if (!std::strcmp(code, "Zf")) return as(Stored<float, 2>{});
  // clang-format off
  switch (code[0] && !code[1] ? code[0] : 0) {
    case 'd': return as(Stored<double>{});
    case 'f': return as(Stored<float>{});
    case 'l': case 'q': return as(Stored<std::int64_t>{});
    case 'L': case 'Q': return as(Stored<std::uint64_t>{});
    case 'i': return as(Stored<std::int32_t>{});
    case 'I': return as(Stored<std::uint32_t>{});
    case 'h': return as(Stored<std::int16_t>{});
    case 'H': return as(Stored<std::uint16_t>{});
    case 'b': return as(Stored<std::int8_t>{});
    case 'B': return as(Stored<std::uint8_t>{});
    case '?': return as(Stored<char>{});
    default: return false;
  }
  // clang-format on
}

struct Shape {
  static constexpr int most_axes = 8;  // of an argument; a result may have two more

  int axes = 0;
  Py_ssize_t size = 1, lengths[most_axes + 2];

  void append(Py_ssize_t length) { lengths[axes++] = length, size *= length; }
};

// An array or nested lists, of finite floats or of integers that fit in 64 bits.
class Numbers {
 public:
  static constexpr Py_ssize_t most_alone = 1 << 17;  // entries, without a batch

  Shape shape;
  Precision precision;
  std::vector<long long> integers;  // until a float is met, or `widen` is called
  std::vector<Number> floats;

  // The last `own_axes` are those of one item. Any before them are a batch.
  bool read(nb::handle object, int own_axes, Py_ssize_t most_in_batch = 0) {
    shape = {}, precision = {}, own_axes_ = own_axes, most_in_batch_ = most_in_batch;
    count_ = 0, is_measured_ = is_wide_ = false;
    if (!read_part(object.ptr(), 0)) return false;
    precision.is_double |= is_wide_ && is_list(object);  // as in rings/parsing.py
    return !is_wide_ || is_finite();
  }

  // None stands for one copy of each index. The kernels check the range of the copies.
  bool read_patterns(nb::handle object, Py_ssize_t indices) {
    constexpr Py_ssize_t most_in_batch = 1 << 18;
    if (!object.is_none()) {
      return read(object, 1, most_in_batch) && !is_wide_ && length(0) == indices;
    }
    shape = {}, shape.append(indices), own_axes_ = 1, integers.assign(indices, 1);
    return true;
  }

  // Makes floats of the integers.
  void widen() {
    if (is_wide_) return;
    floats.resize(shape.size), is_wide_ = true;
    for (Py_ssize_t i = 0; i < count_; ++i) floats[i] = {double(integers[i]), 0};
  }

  int batch_axes() const { return shape.axes - own_axes_; }
  int length(int own_axis) const { return shape.lengths[batch_axes() + own_axis]; }

  // The entries from one item to the next, or 0 if all items share them.
  Py_ssize_t step() const {
    return batch_axes() ? length(0) * (own_axes_ == 2 ? length(1) : 1) : 0;
  }

  template <class Entry>
  const Entry* entries(Py_ssize_t item) const {
    if constexpr (std::is_same_v<Entry, Number>) return floats.data() + item * step();
    else return integers.data() + item * step();
  }

 private:
  // The way to the first entry gives the shape, which all the rest must then have.
  bool has_axis(int axis, Py_ssize_t length) {
    if (is_measured_) return axis < shape.axes && shape.lengths[axis] == length;
    if (axis == Shape::most_axes || !length || length > (1ll << 30) / shape.size) return false;
    return shape.append(length), true;
  }

  bool has_entries_at(int axes) {
    if (is_measured_) return axes == shape.axes;
    is_measured_ = true;
    if (axes < own_axes_ || shape.size > (batch_axes() ? most_in_batch_ : most_alone)) return false;
    return integers.resize(shape.size), true;
  }

  bool read_part(PyObject* object, int axis) {
    if (is_list(object)) {
      const Py_ssize_t length = PySequence_Fast_GET_SIZE(object);
      if (!has_axis(axis, length)) return false;
      for (Py_ssize_t i = 0; i < length; ++i) {
        PyObject* const part = PySequence_Fast_GET_ITEM(object, i);
        const bool is_entry = is_measured_ && axis + 1 == shape.axes;
        if (!(is_entry ? read_entry(part) : read_part(part, axis + 1))) return false;
      }
      return true;
    }
    if (Py_TYPE(object) != ndarray_type) return has_entries_at(axis) && read_entry(object);
    const Buffer buffer(object);
    for (int i = 0; i < buffer.ndim; ++i) {
      if (!has_axis(axis + i, buffer.shape[i])) return false;
    }
    return buffer.obj && has_entries_at(axis + buffer.ndim) && read_buffer(buffer);
  }

  bool read_entry(PyObject* entry) {
    if (PyLong_Check(entry)) {
      int overflow;
      return put(PyLong_AsLongLongAndOverflow(entry, &overflow)), !overflow;
    }
    if (PyFloat_Check(entry)) {
      include(Stored<double>::precision);
      return floats[count_++] = {PyFloat_AS_DOUBLE(entry), 0}, true;
    }
    if (PyComplex_Check(entry)) {
      const Py_complex value = reinterpret_cast<PyComplexObject*>(entry)->cval;
      include(Stored<double, 2>::precision);
      return floats[count_++] = {value.real, value.imag}, true;
    }
    if (Py_TYPE(entry) == ndarray_type) return false;
    const Buffer buffer(entry);
    return buffer.obj && read_buffer(buffer);
  }

  bool read_buffer(const Buffer& buffer) {
    const char* const first = static_cast<const char*>(buffer.buf);
    if (!std::strcmp(buffer.format, "O")) {
      return visit_lines(buffer, first, 0, [&](const char* at, Py_ssize_t count, Py_ssize_t step) {
        for (PyObject* entry; count--; at += step) {
          std::memcpy(&entry, at, sizeof entry);
          if (!entry || !read_entry(entry)) return false;
          precision.is_double |= is_wide_;
        }
        return true;
      });
    }
    return with_dtype(buffer, [&](auto entry) {
      include(entry.precision);
      return visit_lines(buffer, first, 0, [&](const char* at, Py_ssize_t count, Py_ssize_t step) {
        return read_line<decltype(entry)>(at, count, step);
      });
    });
  }

  // Calls read(its first entry, their count, the bytes between them) for each last axis.
  template <class Read>
  static bool visit_lines(const Buffer& buffer, const char* first, int axis, Read read) {
    if (!buffer.ndim) return read(first, 1, 0);
    if (axis + 1 == buffer.ndim) return read(first, buffer.shape[axis], buffer.strides[axis]);
    for (Py_ssize_t i = 0; i < buffer.shape[axis]; ++i) {
      if (!visit_lines(buffer, first + i * buffer.strides[axis], axis + 1, read)) return false;
    }
    return true;
  }

  template <class Entry>
  bool read_line(const char* at, Py_ssize_t count, Py_ssize_t step) {
    using Part = std::decay_t<decltype(Entry::parts[0])>;
    Number* const wide = is_wide_ ? floats.data() + count_ : nullptr;
    long long* const whole = integers.data() + count_;
    count_ += count;
    for (Py_ssize_t i = 0; i < count; ++i, at += step) {
      Part parts[2] = {};
      std::memcpy(parts, at, sizeof(Entry));
      if constexpr (std::is_same_v<Part, char>) parts[0] = parts[0] != 0;
      if constexpr (std::is_same_v<Part, std::uint64_t>) {
        if (parts[0] > LLONG_MAX) return false;
      }
      if (Entry::precision.has_floats || wide) wide[i] = {double(parts[0]), double(parts[1])};
      else whole[i] = parts[0];
    }
    return true;
  }

  void include(Precision other) {
    precision.include(other);
    if (other.has_floats) widen();
  }

  void put(long long integer) {
    if (is_wide_) floats[count_++] = {double(integer), 0};
    else integers[count_++] = integer;
  }

  // Infinity and NaN have an exponent of all ones, which carries into the sign.
  bool is_finite() const {
    std::uint64_t carries = 0, bits[2];
    for (const Number& entry : floats) {
      std::memcpy(bits, &entry, sizeof bits);
      for (const std::uint64_t word : bits) carries |= (word & 0x7ffull << 52) + (1ull << 52);
    }
    return !(carries >> 63);
  }

  int own_axes_;
  Py_ssize_t most_in_batch_, count_;
  bool is_measured_, is_wide_;
};

// Finds the batch's shape. All the arguments that have batch axes must have the same.
inline bool common_batch(std::initializer_list<const Numbers*> arguments, Shape& batch) {
  for (const Numbers* numbers : arguments) {
    const int axes = numbers ? numbers->batch_axes() : 0;
    if (!axes) continue;
    const Py_ssize_t* const lengths = numbers->shape.lengths;
    if (!batch.axes) std::for_each(lengths, lengths + axes, [&](auto each) { batch.append(each); });
    if (!std::equal(lengths, lengths + axes, batch.lengths, batch.lengths + batch.axes))
      return false;
  }
  return true;
}

}  // namespace small
