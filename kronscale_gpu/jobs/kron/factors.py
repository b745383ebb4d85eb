"""Factor matrices in the forms of kernels/common/yates.h."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...backends.speeds import Prices
from ...rings import Array, Ring

NARROW_COLUMNS = 4
_FULL = 0.8
_CHUNK = 1 << 14  # entries sorted at a time
WORTH_A_LOOK = 1e7  # operations; a shorter job is priced without reading its factors


def packed_bytes(ring: Ring, nonzeros: int) -> int:
    """Bound the memory of `sparse_factors`: its pieces, the whole, and one piece's sorting."""
    return 2 * nonzeros * (4 + ring.dtype.itemsize) + 64 * min(nonzeros, _CHUNK)


def kept_entries(ring: Ring, factor: Array) -> int:
    """Count the stored entries. Narrow or nearly full real factors keep their zeros, for tiles."""
    nonzeros = int(np.count_nonzero(factor))
    is_tiled = factor.shape[1] <= NARROW_COLUMNS or nonzeros > _FULL * factor.size
    return factor.size if ring.dtype.kind == "f" and is_tiled else nonzeros


def sparse_factors(ring: Ring, factors: Sequence[Array]) -> dict[str, Array]:
    """Pack the factors. Each row lists its +1s, its -1s, and then its other nonzero entries."""
    shapes, pieces, first_row = [], [], 0
    for factor in factors:
        step = max(1, _CHUNK // factor.shape[1])
        is_whole = ring.dtype.kind == "f" and kept_entries(ring, factor) == factor.size
        rows = (factor[i : i + step] for i in range(0, len(factor), step))
        pieces += [_listed(ring, chunk, is_whole) for chunk in rows]
        shapes.append((*factor.shape, first_row, is_whole and factor.shape[1] > NARROW_COLUMNS))
        first_row += len(factor)
    counts, columns, coefficients = map(np.concatenate, zip(*pieces, strict=True))
    return _fields(shapes, counts, columns, coefficients)


def dense_factor(factor: Array) -> dict[str, Array]:
    """Describe one factor so that the kernel reads it in place."""
    rows, columns = factor.shape
    counts = np.tile([0, 0, columns], rows)
    return _fields([(rows, columns, 0, True)], counts, np.zeros(0, np.int32), factor.ravel())


def _listed(ring: Ring, rows: Array, is_whole: bool) -> tuple[Array, Array, Array]:
    row, column = np.nonzero((rows != 0) | is_whole)
    values = rows[row, column]
    if ring.dtype.kind == "f":  # which multiplies as freely as it adds
        segment = 3 * row + 2
    else:
        one, minus_one = ring.units
        segment = 3 * row + np.where(values == one, 0, 2 - (values == minus_one))
    order = np.argsort(segment, kind="stable")
    counts = np.bincount(segment, minlength=3 * len(rows))
    return counts, column[order].astype(np.int32), values[order]


def _fields(shapes: Any, counts: Array, columns: Array, coefficients: Array) -> dict[str, Array]:
    return {
        "factor_shapes": np.array(shapes, np.int32),
        "factor_bounds": np.concatenate([[0], counts]).cumsum().astype(np.int32),
        "factor_columns": columns,
        "factor_coefficients": coefficients,
    }


def sample_of(factor: Array) -> Array:
    """Return a few evenly spaced rows."""
    return factor[:: max(1, factor.size // _CHUNK)]


def entry_seconds(ring: Ring, factors: Sequence[Array], price: Prices) -> list[float]:
    """Estimate the time for an average entry of each factor, in the ring or not yet."""
    seconds = []
    for factor in factors:
        sample = sample_of(factor)
        one, minus_one = ring.units if factor.dtype == ring.dtype else (1, -1)
        units = np.count_nonzero((sample == one) | (sample == minus_one))
        products = np.count_nonzero(sample) - units
        seconds.append(float(products * price.product + units * price.sum) / sample.size)
    return seconds
