"""Shortening a decomposition by linear algebra.

Where the products of two sides' columns are dependent, a basis of them is kept, and the rest are
folded into the third side. Merging proportional terms is the simplest case of that.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ...engine import CappedStep, Step
from ...rings import Array, Modular, Poll, Ring
from ...rings.primes import as_fraction, combine_residues, primes_below
from .restriction import Terms

_MOST_PRIMES = 64
_ROUNDING = 1e-12  # of a float column's length

Basis = tuple[Array, Array]  # the columns kept, and every column in terms of them
Sides = list[Array]


def plan_elimination(d: int, rank: int, field: Ring | None, action: Callable[..., Any]) -> Step:
    rows = math.comb(3 * d, d) ** 2 if field else rank
    return CappedStep(
        "elimination, on each side in turn",
        action,
        seconds=4e-8 * rows * rank**2,
        held_bytes=(40 if field else 200) * rows * rank,
        estimate_slack=30,
        method="elimination",
        backend="numpy",
    )


def over_field(field: Any, sides: Sequence[Array], poll: Poll) -> Sides:
    def basis(a: Array, b: Array) -> Basis:
        return _echelon(field, field.mul(a[:, None], b).reshape(-1, a.shape[1]), poll)

    return _on_each_side(list(sides), basis, field.matmul)


def over_numbers(terms: Terms, poll: Poll) -> Sides:
    (u, v, w), is_exact = terms.sides, terms.sides[0].dtype.kind not in "fc"
    if not is_exact:
        return _on_each_side([u, v, w * terms.coefficients], _float_basis, np.matmul)
    sides = [u.astype(object), v.astype(object), w * np.array(terms.coefficients, object)]
    return _on_each_side(sides, lambda a, b: _rational_basis(a, b, poll), _sparse_product)


def _on_each_side(
    sides: Sides, basis: Callable[[Array, Array], Basis], product: Callable[[Array, Array], Array]
) -> Sides:
    side, settled = 2, 0
    while settled < 3 and sides[0].size:
        kept, combinations = basis(sides[side - 1], sides[side - 2])
        if len(kept) < sides[0].shape[1]:
            folded, settled = product(sides[side], combinations.T), 0
            sides = [factor[:, kept] for factor in sides]
            sides[side] = folded
        side, settled = (side + 1) % 3, settled + 1
    return sides


def _echelon(field: Any, matrix: Array, poll: Poll) -> Basis:
    """Run Gauss-Jordan elimination, on only the rows that hold each pivot's column."""
    matrix, kept = matrix[matrix.any(1)], list[int]()
    for column in range(matrix.shape[1]):
        poll()
        rank, rows = len(kept), np.flatnonzero(matrix[:, column])
        if not len(rows) or rows[-1] < rank:
            continue
        pivot = rows[rows >= rank][0]
        row = field.mul(matrix[pivot, column:], _inverse(field, matrix[pivot, column, None]))
        matrix[rows, column:] = field.sub(
            matrix[rows, column:], field.mul(row, matrix[rows, column, None])
        )
        matrix[pivot], matrix[rank, column:] = matrix[rank], row
        kept.append(column)
    return np.array(kept, int), matrix[: len(kept)]


def _inverse(field: Any, elements: Array) -> Array:
    if not isinstance(field, Modular):
        return field.inverse(elements)
    return field.lift([Fraction(1, int(field.decode(elements)[0]))])


def _rational_basis(a: Array, b: Array, poll: Poll) -> Basis:
    """Find the basis from the Gram matrix, modulo as many primes as make it exactly right."""
    (a, a_scales), (b, b_scales) = cleared(a), cleared(b)
    gram, scales, images = _gram(a) * _gram(b), a_scales * b_scales, dict[Any, list[Any]]()
    for prime in itertools.islice(primes_below(2**31), _MOST_PRIMES):
        field = Modular(prime)
        kept, combinations = _echelon(field, field.lift(gram), poll)
        if len(kept) == len(gram):
            return kept, combinations
        alike = images.setdefault(kept.tobytes(), [])
        alike.append((field.decode(combinations), prime))
        residues, primes = zip(*alike, strict=True)
        fractions = np.frompyfunc(as_fraction, 2, 1)(
            combine_residues(residues, primes, poll), math.prod(primes)
        )
        integers, commons = cleared(fractions)
        if np.array_equal(_sparse_product(gram[:, kept], integers), gram * commons):
            return kept, fractions * scales[kept, None] / scales
    return np.arange(len(gram)), np.eye(len(gram), dtype=object)


def cleared(matrix: Array) -> tuple[Array, Array]:
    """Clear the denominators. Return the integers, and what each column was multiplied by."""
    scales = np.array(
        [math.lcm(*(entry.denominator for entry in column)) for column in matrix.T], object
    )
    return np.frompyfunc(int, 1, 1)(matrix * scales), scales


def _gram(integers: Array) -> Array:
    fits = abs(integers).max() ** 2 * len(integers) < 2**53
    matrix = integers.astype(float) if fits else integers
    return (matrix.T @ matrix).astype(np.int64 if fits else object).astype(object)


def _sparse_product(a: Array, b: Array) -> Array:
    """Multiply matrices of Python objects, skipping the zeros of `b` since products are slow."""
    result = np.zeros((len(a), b.shape[1]), object)
    for row, column in zip(*np.nonzero(b), strict=True):
        result[:, column] += a[:, row] * b[row, column]
    return result


def _float_basis(a: Array, b: Array) -> Basis:
    from scipy.linalg import qr

    products = (a[:, None] * b).reshape(-1, a.shape[1])
    lengths = np.linalg.norm(products, axis=0) + 1e-300
    triangle, order = qr(products / lengths, mode="r", pivoting=True)
    kept = np.sort(order[: np.count_nonzero(abs(triangle.diagonal()) > _ROUNDING)])
    return kept, np.linalg.lstsq(products[:, kept] / lengths[kept], products)[0] / lengths[
        kept, None
    ]
