// kron_apply on floats, where planning would cost as much as the product. None means that the
// planner must take over: for all that is unusual, wrong, long or in doubt.
#include "kron.h"

#include <memory>

#include "../common/dispatch.h"
#include "../common/float_mode.h"
#include "../common/without_gil.h"
#include "arguments.h"

namespace small {
namespace {

// Beyond these the planned kernels, with their tiles and threads, are quicker.
constexpr long long most_values = 1 << 20, most_entries = 1 << 17;
constexpr long long most_products = 1 << 25, most_products_on_one_thread = 1 << 28;
constexpr std::size_t most_kept_bytes = 1 << 24;  // of scratch, between calls
constexpr long long most_gate_bytes = 1 << 26;
constexpr long long most_columns = 1 << 16;  // of all factors; longer sums of singles drift

// Includes the dtype of an array that is left where it is, unless that dtype is unusual.
bool include_dtype(const Buffer& buffer, Precision& precision) {
  return with_dtype(buffer, [&](auto entry) { return precision.include(entry.precision), true; });
}

class Factors {
 public:
  struct Factor {
    long long rows, columns, first_entry, entry_count;
    bool is_identity;
    nb::object sparse;  // scipy's matrix, whose entries stay where they are
  };

  std::vector<Factor> list;
  std::vector<Number> entries;
  Precision precision;

  bool read(nb::handle factors) {
    list.clear(), entries.clear(), precision = {};
    const Py_ssize_t count = PySequence_Fast_GET_SIZE(factors.ptr());
    if (count > SmallProduct::most_factors) return false;
    nb::object last;
    // Reading a sparse factor runs Python's code, during which the list could change.
    for (Py_ssize_t i = 0; i < count && count == PySequence_Fast_GET_SIZE(factors.ptr()); ++i) {
      const nb::object given = nb::borrow(PySequence_Fast_GET_ITEM(factors.ptr(), i));
      Factor factor = {0, 0, static_cast<long long>(entries.size()), 0, false, {}};
      if (given.is(last)) factor = list.back();
      else if (!read_one(given, factor)) return false;
      list.push_back(factor), last = given;
    }
    return Py_ssize_t(list.size()) == count;
  }

 private:
  bool read_one(nb::handle given, Factor& factor) {
    const bool is_dense = Py_TYPE(given.ptr()) == ndarray_type || is_list(given);
    if (!(is_dense ? read_dense(given, factor) : read_sparse(given, factor)) || factor.rows < 1 ||
        factor.columns < 1 || factor.rows > most_values) {
      return false;
    }
    if (factor.sparse) return true;
    factor.entry_count = entries.size() - factor.first_entry;
    factor.is_identity = factor.rows == factor.columns;
    for (long long i = 0; factor.is_identity && i < factor.entry_count; ++i) {
      const Number entry = entries[factor.first_entry + i];
      factor.is_identity = entry.re == (i % (factor.columns + 1) == 0) && entry.im == 0;
    }
    return true;
  }

  bool read_dense(nb::handle given, Factor& factor) {
    if (!dense_.read(given, 2) || entries.size() + dense_.shape.size > most_entries) return false;
    factor.rows = dense_.length(0), factor.columns = dense_.length(1);
    dense_.widen(), precision.include(dense_.precision);
    entries.insert(entries.end(), dense_.floats.begin(), dense_.floats.end());
    return true;
  }

  bool read_sparse(nb::handle given, Factor& factor) {
    const nb::object format = nb::getattr(given, "format", nb::none());
    if (!nb::isinstance<nb::str>(format) || PyUnicode_CompareWithASCIIString(format.ptr(), "csr"))
      return false;
    const Buffer data(nb::getattr(given, "data", nb::none()));
    const nb::object shape = nb::getattr(given, "shape", nb::none());
    if (!data.obj || data.ndim != 1 || !PyTuple_Check(shape.ptr()) || nb::len(shape) != 2) {
      return false;
    }
    factor.sparse = nb::borrow(given), factor.entry_count = data.shape[0];
    return nb::try_cast(shape[0], factor.rows) && nb::try_cast(shape[1], factor.columns) &&
           factor.columns <= most_values && factor.entry_count <= most_values &&
           include_dtype(data, precision);
  }

  Numbers dense_;
};

// The buffers are kept between calls, so that a small call allocates only its result.
struct Workspace {
  Factors factors;
  std::vector<Number> gates;
  std::vector<char> converted;
  std::unique_ptr<char[]> scratch;
  std::size_t scratch_bytes = 0;
  bool is_busy = false;  // Python's code runs during a call, and might make another.
};

// Returns the numbers in the result's dtype.
const char* converted(const std::vector<Number>& numbers, Precision precision,
                      std::vector<char>& space) {
  space.resize(std::max(space.size(), numbers.size() * precision.itemsize()));
  auto convert = [&](auto* parts) {
    for (const Number number : numbers) {
      *parts++ = number.re;
      if (precision.is_complex) *parts++ = number.im;
    }
  };
  if (precision.is_double) convert(reinterpret_cast<double*>(space.data()));
  else convert(reinterpret_cast<float*>(space.data()));
  return space.data();
}

// Lists a gate for each bit of a row, from the lowest, if the factors are gates and identities.
bool list_gates(const Factors& factors, std::vector<Number>& gates) {
  gates.clear();
  auto first = factors.list.begin();
  while (first != factors.list.end() && first->is_identity) ++first;  // Those are a batch.
  for (auto factor = factors.list.end(); factor-- != first;) {
    const auto entries = factors.entries.begin() + factor->first_entry;
    if (factor->is_identity && !(factor->rows & (factor->rows - 1))) {
      for (long long size = 1; size < factor->rows; size *= 2)
        gates.insert(gates.end(), {{1, 0}, {0, 0}, {0, 0}, {1, 0}});
    } else if (factor->rows == 2 && factor->columns == 2 && !factor->sparse) {
      gates.insert(gates.end(), entries, entries + 4);
    } else {
      return false;
    }
  }
  return true;
}

// Orders the modes so that those which shrink the table most cheaply come first. Returns false if
// the product is too large.
bool plan_modes(const Factors& factors, long long size, int threads, SmallProduct& product) {
  const auto& list = factors.list;
  product.factor_count = list.size(), product.count = 0, product.most_values = size;
  for (int mode = list.size(); mode--;) {
    if (!list[mode].is_identity) product.order[product.count++] = mode;
  }
  auto growth = [&](int mode) {
    return double(list[mode].rows - list[mode].columns) / (list[mode].entry_count + 1);
  };
  std::sort(product.order, product.order + product.count, [&](int a, int b) {
    return growth(a) < growth(b) || (growth(a) == growth(b) && a > b);
  });
  long long products = 0, columns = 0;
  for (int turn = 0; turn < product.count && product.most_values <= most_values; ++turn) {
    const auto& factor = list[product.order[turn]];
    products += size / factor.columns * factor.entry_count, columns += factor.columns;
    size = size / factor.columns * factor.rows;
    product.most_values = std::max(product.most_values, size);
  }
  return product.most_values <= most_values &&
         products <= (threads > 1 ? most_products : most_products_on_one_thread) &&
         columns <= most_columns;
}

// prepare(x, the dtype's number, the length of a result's row) gives a contiguous x, and the
// result. compress(a sparse factor, that number) gives its entries, starts and indices, or None.
nb::object apply(Workspace& space, nb::handle x, nb::handle prepare, nb::handle compress,
                 int threads) {
  static const ChosenKernel by_gates("butterflies"), by_modes("small_kron");
  static const char* const rings[] = {"float32", "float64", "complex64", "complex128"};
  static const char never_cancelled = 0;
  Factors& factors = space.factors;
  Precision& precision = factors.precision;
  const Buffer given(x);
  if (!given.obj || !given.ndim || !given.len || !include_dtype(given, precision) ||
      !precision.has_floats) {
    return nb::none();
  }
  const long long size = given.len / given.itemsize, length = given.shape[given.ndim - 1];
  double columns = 1, rows = 1;
  for (const auto& factor : factors.list) columns *= factor.columns, rows *= factor.rows;
  SmallProduct product;
  const bool has_gates = columns == length && list_gates(factors, space.gates);
  const Kernel* const kernel = (has_gates ? by_gates : by_modes).get();
  if (!kernel || columns != length ||
      !(has_gates ? size * precision.itemsize() <= most_gate_bytes
                  : plan_modes(factors, size, threads, product))) {
    return nb::none();
  }

  const nb::object arrays = prepare(x, precision.number(), static_cast<long long>(rows));
  const nb::object result = arrays[1];
  const Buffer source(arrays[0]), target(result);
  if (!source.obj || !target.obj) return nb::none();
  const char* const entries =
      converted(has_gates ? space.gates : factors.entries, precision, space.converted);
  Call call;
  call.ring = rings[precision.number()], call.cancelled = &never_cancelled;
  auto add = [&](const char* name, const void* data, std::size_t item_bytes, long long value) {
    call.fields[call.field_count++] = {name, const_cast<void*>(data), item_bytes, value, 1};
  };
  if (has_gates) {
    long long state[3] = {};
    add("gates", entries, 0, 0), add("modes", nullptr, 0, space.gates.size() / 4);
    add("source", source.buf, 0, 0), add("target", target.buf, 0, 0),
        add("count", nullptr, 0, size);
    add("threads", nullptr, 0, threads), add("state", state, sizeof *state, 3);
    while (state[0] >= 0) run_without_gil(*kernel, call);
    return state[2] ? nb::none() : result;
  }
  for (int mode = 0; mode < product.factor_count; ++mode) {
    auto& factor = factors.list[mode];
    SmallFactor& to = product.factors[mode] = {factor.rows,
                                               factor.columns,
                                               factor.entry_count,
                                               entries + factor.first_entry * precision.itemsize(),
                                               nullptr,
                                               nullptr};
    if (!factor.sparse) continue;
    const nb::object parts = factor.sparse = compress(factor.sparse, precision.number());
    if (parts.is_none()) return nb::none();
    const Buffer data(parts[0]), starts(parts[1]), indices(parts[2]);
    if (data.len != factor.entry_count * precision.itemsize() ||
        starts.len != 4 * (factor.rows + 1) || indices.len != 4 * factor.entry_count) {
      return nb::none();
    }
    to.entries = data.buf;
    to.starts = static_cast<int*>(starts.buf), to.indices = static_cast<int*>(indices.buf);
  }
  product.batch = size / length, product.source = source.buf, product.target = target.buf;
  long long values = std::clamp(product.count - 1, 0, 2) * product.most_values;
  for (const auto& factor : factors.list) values += factor.sparse ? 0 : factor.entry_count;
  const std::size_t bytes = values * precision.itemsize() + 64 * (product.count + 2);
  if (bytes > space.scratch_bytes)
    space.scratch.reset(new char[bytes]), space.scratch_bytes = bytes;
  call.scratch = space.scratch.get(), call.scratch_end = call.scratch + bytes;
  add("product", &product, sizeof product, 1);
  run_without_gil(*kernel, call);
  return product.is_in_doubt ? nb::none() : result;
}

nb::object kron_apply(nb::handle factors, nb::handle x, nb::handle prepare, nb::handle compress,
                      int threads) {
  thread_local Workspace space;
  if (space.is_busy || !is_list(factors)) return nb::none();
  struct Busy {
    Workspace& space;
    ~Busy() {
      space.factors.list.clear(), space.is_busy = false;
      if (space.scratch_bytes > most_kept_bytes) space.scratch.reset(), space.scratch_bytes = 0;
    }
  } const busy{space};
  space.is_busy = true;
  const DefaultFloatMode mode;
  return space.factors.read(factors) ? apply(space, x, prepare, compress, threads) : nb::none();
}

}  // namespace

void bind_kron(nb::module_& module) {
  const auto any = nb::arg().none();
  module.def("address", [](nb::handle array) { return std::uintptr_t(Buffer(array).buf); });
  module.def("kron_apply", kron_apply, any, any, nb::arg(), nb::arg(), nb::arg());
}

}  // namespace small
