"""Comparing a sum of rank-one terms with P_d, entry by entry."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..backends.colex import masks_of_size
from ..rings import Array, Ring
from .restriction import Terms


def _slices(d: int, entries: Callable[[int], Array]) -> Iterator[tuple[Array, Array]]:
    """For each subset A, the tensor's entries at (A, B, C) beside those of P_d."""
    masks = masks_of_size(3 * d, d)
    unions = masks[:, None] | masks
    for row, mask in enumerate(masks):
        yield entries(row), (unions | mask) == 2 ** (3 * d) - 1


def holds_exactly(d: int, terms: Terms) -> bool:
    denominator = math.lcm(*(c.denominator for c in terms.coefficients))
    weights = np.array([int(c * denominator) for c in terms.coefficients], object)
    largest = math.prod(int(abs(side).max(initial=0)) for side in terms.sides)
    # Below 2^53 floats hold every partial sum exactly, and BLAS does the work.
    dtype = float if max(largest * abs(weights).sum(), denominator) < 2**53 else object
    u, v, w, weights = (array.astype(dtype) for array in (*terms.sides, weights))
    return all(
        np.array_equal(found, expected.astype(dtype) * denominator)
        for found, expected in _slices(d, lambda row: (v * (u[row] * weights)) @ w.T)
    )


def holds_nearly(d: int, terms: Terms, tolerance: float) -> bool:
    u, v, w = terms.sides
    slices = _slices(d, lambda row: (v * (u[row] * terms.coefficients)) @ w.T)
    return all(abs(found - expected).max() <= tolerance for found, expected in slices)


def holds_in_ring(d: int, ring: Ring, sides: Sequence[Array]) -> bool:
    u, v, w = sides
    slices = _slices(d, lambda row: ring.matmul(ring.mul(v, u[row]), w.T))
    return all(np.array_equal(found, ring.lift(expected)) for found, expected in slices)
