// A small Kronecker product of floats, mode by mode, each as a matrix product.
#include "../common/doubts.h"
#include "../small/kron.h"
#include "../sparse/rows.h"

namespace KS_TARGET {
namespace {

// c[m][n] = a[m][k] b[k][n], with the lanes along n.
template <class Ring>
struct MatrixProduct {
  using Element = typename Ring::Element;
  using Value = typename Ring::Value;
  static constexpr int most_rows = Ring::registers >= 32 ? 6 : Ring::registers >= 16 ? 4 : 2;
  static constexpr int most_vectors = Ring::registers >= 32 ? 4 : Ring::split ? 2 : 3;
  static constexpr i64 block_rows = 96;  // of a, which stay in cache for all strips

  Ring ring;
  i64 m, k, n;

  void run(const Element* a, const Element* b, Element* c) const {
    for (i64 top = 0; top < m; top += block_rows) {
      MatrixProduct{ring, lesser(block_rows, m - top), k, n}.strips(a + top * k, b, c + top * n);
    }
  }

  void strips(const Element* a, const Element* b, Element* c) const {
    if (n < Ring::width) return strip<1, true>(a, b, c, 0);
    for (i64 left = n; left > 0;) {
      const int vectors = lesser<i64>(most_vectors, (left + Ring::width - 1) / Ring::width);
      with_constant<1, most_vectors>(
          vectors, [&](auto count) KS_INLINE_LAMBDA { strip<count(), false>(a, b, c, n - left); });
      left -= vectors * Ring::width;
    }
  }

  template <int Vectors, bool IsNarrow>
  KS_OUTLINE void strip(const Element* a, const Element* b, Element* __restrict c,
                        i64 first) const {
    i64 places[Vectors];  // The last vector overlaps the one before.
    for (int j = 0; j < Vectors; ++j)
      places[j] = IsNarrow ? 0 : lesser(first + j * Ring::width, n - Ring::width);
    const i64 depth = k, width = n;
    auto tile = [&](i64 top, auto height) KS_INLINE_LAMBDA {
      constexpr int rows = height();
      Value sums[rows][Vectors] = {};
      for (i64 inner = 0; inner < depth; ++inner) {
        Value values[Vectors];
        KS_UNROLL
        for (int j = 0; j < Vectors; ++j) {
          values[j] = ring.load(b + inner * width + places[j], IsNarrow ? width : Ring::width);
        }
        KS_UNROLL
        for (int i = 0; i < rows; ++i) {
          const Value entry = ring.splat(a[(top + i) * depth + inner]);
          KS_UNROLL
          for (int j = 0; j < Vectors; ++j) sums[i][j] = ring.mul_add(entry, values[j], sums[i][j]);
        }
      }
      KS_UNROLL
      for (int i = 0; i < rows; ++i) {
        // A narrow row may spill into those that are stored after it.
        const i64 room = IsNarrow ? (m - top - i) * width : Ring::width;
        KS_UNROLL
        for (int j = 0; j < Vectors; ++j)
          ring.store(c + (top + i) * width + places[j], sums[i][j], room);
      }
    };
    i64 top = 0;
    for (; top + most_rows <= m; top += most_rows)
      tile(top, std::integral_constant<int, most_rows>{});
    for (; top + 2 <= m; top += 2) tile(top, std::integral_constant<int, 2>{});
    if (top < m) tile(top, std::integral_constant<int, 1>{});
  }
};

// Whether no number is negative, or reaches the limit.
bool are_below(const int* numbers, i64 count, u32 limit) {
  using Ring = Lanes<Montgomery, u32>;
  Ring::Value largest{};
  for (i64 i = 0; i < count; i += Ring::width) {
    largest = greater(largest, Ring::load(reinterpret_cast<const u32*>(numbers) + i, count - i));
  }
  for (int lane = 0; lane < Ring::width; ++lane) limit = largest[lane] < limit ? limit : 0;
  return limit;
}

template <class Ring>
void multiply(Call& call, SmallProduct& product) {
  using Element = typename Ring::Element;
  const Ring ring({});
  Element* const tables[2] = {call.take<Element>(product.count > 1 ? product.most_values : 0),
                              call.take<Element>(product.count > 2 ? product.most_values : 0)};
  const Element* from = static_cast<const Element*>(product.source);
  Element* const target = static_cast<Element*>(product.target);
  i64 extents[SmallProduct::most_factors], size = product.batch;
  for (int mode = 0; mode < product.factor_count; ++mode)
    size *= extents[mode] = product.factors[mode].columns;
  std::feclearexcept(FE_UNDERFLOW);
  for (int turn = 0; turn < product.count; ++turn) {
    const int mode = product.order[turn];
    const auto [rows, columns, entry_count, given, starts, indices] = product.factors[mode];
    product.is_in_doubt = starts && !(are_below(starts, rows + 1, entry_count + 1) &&
                                      are_below(indices, entry_count, columns));
    if (product.is_in_doubt) return;
    const Element* const entries = static_cast<const Element*>(given);
    i64 inner = 1;
    for (int later = mode + 1; later < product.factor_count; ++later) inner *= extents[later];
    const i64 outer = size / columns / inner;
    Element* const to = turn + 1 == product.count ? target : tables[turn % 2];
    if (!starts && inner == 1) {
      Element* const transpose = call.take<Element>(rows * columns);
      for (i64 row = 0; row < rows; ++row) {
        for (i64 column = 0; column < columns; ++column)
          transpose[column * rows + row] = entries[row * columns + column];
      }
      MatrixProduct<Ring>{ring, outer, columns, rows}.run(from, transpose, to);
    } else {
      for (i64 i = 0; i < outer; ++i) {
        const Element* const in = from + i * columns * inner;
        Element* const out = to + i * rows * inner;
        if (starts)
          apply_sparse(ring, SparseRows<Element, int>{starts, indices, entries}, 0, rows, inner, in,
                       out);
        else MatrixProduct<Ring>{ring, rows, columns, inner}.run(entries, in, out);
      }
    }
    from = to, size = outer * rows * inner, extents[mode] = rows;
  }
  if (!product.count) std::memcpy(target, from, size * sizeof(Element));
  product.is_in_doubt = doubts_of(probed(ring, target, size, typename Ring::Value{}));
}

}  // namespace

void small_kron(Call& call) {
#ifndef KS_BINARY_ONLY
  SmallProduct& product = *call.array<SmallProduct>("product");
  if (call.is_ring("float32")) return multiply<Lanes<Real, float>>(call, product);
  if (call.is_ring("float64")) return multiply<Lanes<Real, double>>(call, product);
  if (call.is_ring("complex64")) return multiply<Lanes<Complex, float>>(call, product);
  multiply<Lanes<Complex, double>>(call, product);
#endif
}

}  // namespace KS_TARGET
