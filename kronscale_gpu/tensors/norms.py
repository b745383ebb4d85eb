"""The sizes of rows of floats, from which errors are estimated. Each takes one quick pass."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..backends import cuda
from ..rings import Array, is_on_device, on_host
from ..rings.floats import times_power_of_two

_RUN = 8192  # entries; BLAS starts no thread for a product this short
_CHUNK = 1 << 17


def real_parts(matrix: Array) -> Array:
    return np.ascontiguousarray(matrix).view(np.finfo(matrix.dtype).dtype)


def plain_norms(matrix: Array) -> Array:
    """Euclidean, in doubles. They are wrong where the squares leave the range of the floats."""
    if is_on_device(matrix):
        return cuda.row_norms(matrix, 2)
    parts = real_parts(matrix)
    whole = parts.shape[1] // _RUN * _RUN
    runs, rest = parts[:, :whole].reshape(len(parts), -1, _RUN) if whole else None, parts[:, whole:]
    with np.errstate(all="ignore"):
        squares = np.vecdot(rest, rest).astype(float)
        return np.sqrt(squares if runs is None else squares + np.vecdot(runs, runs).sum(1, float))


def norms(matrix: Array) -> Array:
    """Euclidean, whatever the scale."""
    found, reach = plain_norms(matrix), 2.0 ** (np.finfo(matrix.dtype).maxexp // 3)
    if len(wild := np.flatnonzero(~((found > 1 / reach) & (found < reach)))):
        rows = on_host(matrix) if len(wild) == len(matrix) else on_host(matrix)[wild]
        if (largest := largest_sizes(rows)).any():
            exponents = np.frexp(largest)[1]
            scaled = plain_norms(times_power_of_two(rows, -exponents[:, None]))
            found[wild] = times_power_of_two(scaled, exponents)
    return found


def largest_sizes(matrix: Array) -> Array:
    """Of any real or imaginary part."""
    if is_on_device(matrix):
        return cuda.row_norms(matrix, np.inf)
    parts = real_parts(matrix)
    # In pieces, so that the second look at each finds it in the cache.
    pieces = (parts[:, first : first + _CHUNK] for first in range(0, parts.shape[1], _CHUNK))
    return np.max([np.maximum(own.max(1), -own.min(1)) for own in pieces], 0).astype(float)


def least_size(array: Array, skips_zeros: bool) -> float:
    """Of any entry."""
    flat = array.reshape(-1)
    if is_on_device(flat):
        least = float(cuda.row_norms(flat.reshape(1, -1), -np.inf)[0])
        return least if least or not skips_zeros else least_size(on_host(flat), True)
    chunks = (abs(flat[first : first + _CHUNK]) for first in range(0, len(flat), _CHUNK))
    return min(float(c.min(initial=np.inf, where=c > 0 if skips_zeros else True)) for c in chunks)


def unevenness(sides: Sequence[Array], sizes: Sequence[Array]) -> Array:
    """From 0 to 1: about 1 / sqrt(k), where the least even side has k entries that matter.

    `sizes` are the sides' norms. Rounding errors at that many entries average out.
    """
    with np.errstate(all="ignore"):
        shares = [2 * largest_sizes(side) / size for side, size in zip(sides, sizes, strict=True)]
    return np.fmin(reduce(np.maximum, shares), 1)
