"""Whether a matrix is symmetric, up to the rounding of whatever computed it."""

import numpy as np

from ...errors import InputError
from ...limits import require_memory
from ...rings import Array, Domain, Numbers
from ...rings.numbers import shown
from ..matrices import Matrix, Sparse


def require_symmetric(
    matrix: Matrix, given: Numbers | None, loops: Numbers | None, domain: Domain
) -> None:
    numbers = given or matrix.numbers
    values = numbers.array if domain.is_float or domain.exact else domain.ring.encode(numbers)
    if not values.size:
        return
    if isinstance(matrix, Sparse):
        size = matrix.shape[0]
        keys, wanted = matrix.rows * size + matrix.columns, matrix.columns * size + matrix.rows
        order = np.argsort(keys)
        found = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
        mirrors = np.where(keys[found] == wanted, values[found], 0)
    else:
        mirrors = values.swapaxes(-1, -2)
    differs = values != mirrors
    if differs.any() and numbers.is_float:
        require_memory("comparing A with its transpose", 5 * values.nbytes)
        if values.dtype == object:
            values, mirrors = values.astype(complex), mirrors.astype(complex)
        # No input is held to more digits than the doubles that it is computed in.
        epsilon = max(float(np.finfo(numbers.coarsest or values.dtype).eps), 2.0**-52)
        with np.errstate(over="ignore"):
            floor = epsilon**0.75 / 2 * _scales(values, loops)
            differs = abs(values - mirrors) > floor + _tolerances(matrix, values, mirrors, epsilon)
    if differs.any():
        index = np.unravel_index(np.argmax(differs), differs.shape)
        place = (matrix.rows[index], matrix.columns[index]) if isinstance(matrix, Sparse) else index
        names = (
            ", ".join(map(str, index)) for index in (place, (*place[:-2], place[-1], place[-2]))
        )
        raise InputError(
            f"A is not symmetric: A[{next(names)}] differs from A[{next(names)}], being "
            f"{shown(numbers.array[index])}; if rounding is the cause, pass (A + A.T) / 2"
        )


def _scales(values: Array, loops: Numbers | None) -> Array:
    """Return the size of each matrix, against which its rounding noise is measured.

    In a product state all but the diagonal is noise, and in a coherent state all but the loops.
    """
    scales = abs(values).max((-2, -1) if values.ndim > 1 else 0, keepdims=True).astype(float)
    if not loops or not loops.array.size:
        return scales
    squares = np.exp2(2 * loops.log2_sizes().max(-1))
    # A matrix must pass beside each of the loops that it is paired with.
    batch_shape = (1,) * (squares.ndim - values.ndim + 2) + values.shape[:-2]
    shared = tuple(axis for axis in range(-squares.ndim, 0) if batch_shape[axis] == 1)
    least = squares.min(shared, keepdims=True)[..., None, None]
    return np.maximum(scales, least.reshape(least.shape[-values.ndim :]))


def _tolerances(matrix: Matrix, values: Array, mirrors: Array, epsilon: float) -> Array:
    """Allow each entry half its digits, and the noise that its row and column leave on a zero."""
    sizes = np.maximum(abs(values), abs(mirrors))
    if isinstance(matrix, Sparse):
        largest = np.zeros(matrix.shape[0])
        np.maximum.at(largest, matrix.rows, sizes)
        scales = np.sqrt(largest[matrix.rows]) * np.sqrt(largest[matrix.columns])
    else:
        roots = np.sqrt((sizes * (1 - np.eye(matrix.shape[0]))).max(-1))
        scales = roots[..., :, None] * roots[..., None, :]
    return epsilon**0.5 * sizes + epsilon**0.75 * scales
