"""Factor matrices in the sparse form of kernels/cpu/yates.h."""

from collections.abc import Sequence

import numpy as np

from ..rings import Array, Ring

_NARROW_COLUMNS = 4  # real factors up to this width keep their zeros


def sparse_factors(ring: Ring, factors: Sequence[Array]) -> dict[str, Array]:
    """Each row lists its +1s, then its -1s, then its other entries that are not zero."""
    one, minus_one = ring.lift([1, -1])
    multiplies_freely = ring.dtype.kind == "f"
    shapes, counts, columns, coefficients = [], [], [], []
    first_row = 0
    for factor in factors:
        is_narrow = multiplies_freely and factor.shape[1] <= _NARROW_COLUMNS
        row, column = np.nonzero((factor != 0) | is_narrow)
        values = factor[row, column]
        part = 2 if multiplies_freely else np.where(values == one, 0, 2 - (values == minus_one))
        segment = 3 * row + part
        order = np.argsort(segment, kind="stable")
        shapes.append((*factor.shape, first_row))
        counts.append(np.bincount(segment, minlength=3 * len(factor)))
        columns.append(column[order])
        coefficients.append(values[order])
        first_row += len(factor)
    return {
        "factor_shapes": np.array(shapes, np.int32),
        "factor_bounds": np.concatenate([[0], *counts]).cumsum().astype(np.int32),
        "factor_columns": np.concatenate(columns).astype(np.int32),
        "factor_coefficients": np.concatenate(coefficients),
    }
