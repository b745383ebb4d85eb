"""The permanent and the hafnian, and their gradients."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np

from ..engine import Options, Run
from ..errors import InputError, brief
from ..rings import Array, Numbers, choose_domain
from ..tensors.decomposition import Decomposition
from .counting import count
from .hafnians import Hafnians
from .matrices import Dense, Matrix, as_matrix, multiplicities
from .method import Problem
from .permanent_sieve import QUICK_ORDER, quick_permanent
from .permanents import Permanents
from .symmetry import require_symmetric


def permanent(
    A: Any,
    *,
    rows: Any = None,
    cols: Any = None,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    **options: Unpack[Options],
) -> Any:
    """The permanent: exact for integers, and for floats accurate or flagged.

    A may be sparse, or a batch along leading axes. A rectangle sums over the injections of its
    shorter side. `rows` and `cols` say how often each row and column is repeated. The methods
    are "sieve", "frontier" and "tensor"; a decomposition takes "tensor" by the scaled route.

    >>> permanent([[1, 2], [3, 4]])
    10
    >>> permanent([[1, 2], [3, 4]], rows=[2, 0], cols=[1, 1])
    4
    """
    is_plain = rows is cols is decomposition is None and method == "auto" and not options
    if is_plain and _is_small_square(A) and (value := quick_permanent(A)) is not None:
        return value
    matrix, shape, given = as_matrix(A)
    counts = (
        multiplicities(rows, "rows", matrix.shape[0]),
        multiplicities(cols, "cols", matrix.shape[1]),
    )
    height, width = (int(own.sum()) for own in counts)
    size = f"order {height}" if height == width else f"shape {height} x {width}"
    with Run(f"the permanent of {size}", options) as run:
        if given and not (counts[0].all() and counts[1].all()):
            given.require_finite()
        return count(run, Permanents(matrix, *counts), method, decomposition, shape, given)


def _is_small_square(A: Any) -> bool:
    is_double = (
        type(A) is np.ndarray and A.dtype.char in "dD" and A.dtype.isnative and A.flags.aligned
    )
    return is_double and A.ndim == 2 and 0 < A.shape[0] == A.shape[1] <= QUICK_ORDER


def hafnian(
    A: Any,
    loop: bool = False,
    *,
    repeats: Any = None,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    **options: Unpack[Options],
) -> Any:
    """The sum over perfect matchings of the product of a symmetric matrix's entries.

    With `loop`, a vertex may be matched to itself, weighted by the diagonal. `repeats` says how
    often each index occurs; the diagonal then also weighs a pair of copies. The rest is as in
    `permanent`.

    >>> hafnian([[0, 1, 1, 1], [1, 0, 1, 1], [1, 1, 0, 1], [1, 1, 1, 0]])
    3
    >>> hafnian([[2]], loop=True, repeats=[3])
    20
    """
    if np.ndim(loop) or loop not in (True, False):
        raise InputError(f"loop={brief(loop)}, but it must be True or False; repeats= is a keyword")
    matrix, shape, given = _symmetric(A, options)
    counts = multiplicities(repeats, "repeats", matrix.shape[0])
    with Run(f"the hafnian of order {counts.sum()}", options) as run:
        return count(run, Hafnians(matrix, counts, bool(loop)), method, decomposition, shape, given)


def _symmetric(A: Any, options: Any) -> tuple[Matrix, tuple[int, ...], Numbers | None]:
    matrix, shape, given = as_matrix(A)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"A has shape {shape + matrix.shape}, but a hafnian needs a square matrix")
    if given:
        given.require_finite()
    require_symmetric(matrix, given, choose_domain([matrix.numbers], options.get("ring")))
    return matrix, shape, given


def permanent_gradient(
    A: Any,
    *,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    **options: Unpack[Options],
) -> Any:
    """Entry (i, j) is the permanent of A without row i and column j.

    >>> permanent_gradient([[1, 2], [3, 4]]).tolist()
    [[4, 3], [2, 1]]
    """
    matrix, shape, given = as_matrix(A)
    if given:
        given.require_finite()
    height, width = matrix.shape

    def minors(matrices: Matrix) -> Problem:
        return Permanents(matrices, *(np.ones(size, int) for size in matrices.shape))

    rows, columns = (own.reshape(-1, 1) for own in np.indices(matrix.shape))
    with Run(f"the gradient of the permanent of order {min(height, width)}", options) as run:
        values = _struck_out(run, matrix, rows, columns, minors, method, decomposition)
    return values.reshape(*shape, height, width)


def hafnian_gradient(
    A: Any,
    *,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    **options: Unpack[Options],
) -> Any:
    """Entry (i, j) is the hafnian of A without the indices i and j. The diagonal is 0.

    >>> hafnian_gradient([[0, 5], [5, 0]]).tolist()
    [[0, 1], [1, 0]]
    """
    matrix, shape, _ = _symmetric(A, options)
    order = matrix.shape[0]

    def minors(matrices: Matrix) -> Problem:
        return Hafnians(matrices, np.ones(matrices.shape[0], int), False)

    pairs = np.stack(np.tril_indices(order, -1), 1)
    with Run(f"the gradient of the hafnian of order {order}", options) as run:
        values = _struck_out(run, matrix, pairs, pairs, minors, method, decomposition)
    gradient = np.zeros_like(values, shape=(matrix.items, order, order))
    gradient[:, pairs[:, 0], pairs[:, 1]] = gradient[:, pairs[:, 1], pairs[:, 0]] = values
    return gradient.reshape(*shape, order, order)


def _struck_out(
    run: Run,
    matrix: Matrix,
    rows: Array,
    columns: Array,
    minors: Callable[[Matrix], Problem],
    method: str,
    decomposition: Any,
) -> Any:
    """(item, minor): one batch, in which minor m lacks the rows[m] and the columns[m]."""
    if run.settings.shard:
        raise InputError(f"{run.label} cannot be cut into shards; use client= to share it out")
    height, width = (max(0, size - rows.shape[1]) for size in matrix.shape)
    run.require_bytes(4 * 8 * matrix.items * len(rows) * height * width)
    numbers = matrix.dense()
    kept = []
    for size, struck in ((height, rows), (width, columns)):
        indices = np.tile(np.arange(size), (len(struck), 1))
        for gone in np.sort(struck, 1).T:
            indices += indices >= gone[:, None]
        kept.append(indices)
    array = numbers.array[:, kept[0][:, :, None], kept[1][:, None, :]]
    batch = Dense(numbers.with_array(array.reshape(matrix.items * len(rows), height, width)))
    return count(run, minors(batch), method, decomposition, (matrix.items, len(rows)), numbers)
