"""Proven bounds on permanents and hafnians, as logarithms. They set the number of primes."""

from functools import lru_cache

import numpy as np

from ..rings import Array
from ..rings.reproducible import exp2, log2, log2_sums
from .matrices import Dense, Matrix, Sparse


def largest_entries(matrix: Matrix) -> tuple[Array, Array, Array]:
    """Return the rows, the columns and log2 of the size, wherever some item is not zero."""
    if isinstance(matrix, Sparse):
        return matrix.rows, matrix.columns, matrix.numbers.log2_sizes()
    assert isinstance(matrix, Dense)
    numbers = matrix.numbers
    if numbers.kind == "integer":  # the extremes of a long batch are cheaper than its logarithms
        numbers = numbers.with_array(np.stack([numbers.array.min(0), numbers.array.max(0)]))
    logs = numbers.log2_sizes().max(0)
    rows, columns = np.nonzero(logs > -np.inf)
    return rows, columns, logs[rows, columns]


def row_bounds(count: int, rows: Array, logs: Array, copies: Array | None) -> Array:
    """Return logarithms whose sum bounds the permanent. `copies` is that of each entry's column.

    Without copies, for a square matrix, these are Soules's (2003): the j-th largest entry of a row
    counts (j!)^(1/j) - ((j-1)!)^(1/(j-1)). On 0/1 matrices that is Bregman's bound.
    """
    if copies is None:
        order = np.lexsort((-logs, rows))
        rows, logs = rows[order], logs[order]
        places = np.arange(len(rows)) - np.searchsorted(rows, rows)
        return log2_sums(logs + _log2_weights(int(places.max(initial=0)) + 1)[places], rows, count)
    return log2_sums(logs + log2(copies), rows, count)


@lru_cache(64)
def _log2_weights(count: int) -> Array:
    sizes = np.arange(1, count + 1)
    return log2(np.diff(exp2(log2(sizes).cumsum() / sizes), prepend=0))
