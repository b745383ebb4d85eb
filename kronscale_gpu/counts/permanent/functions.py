"""The permanent and its gradient."""

from typing import Any, Unpack

import numpy as np

from ...circuits.cut import resolve_method
from ...engine import Options, Plan, Request, planned
from ...engine.plan import planned_after
from ...tensors.decompositions.decomposition import Decomposition
from ...tensors.tripartition.layout import Layout
from ..choosing import METHODS
from ..counting import count
from ..matrices import Matrix, as_matrix, multiplicities
from ..minors import minors_plan
from ..problem import Problem
from .problem import Permanents
from .quick import quick_permanent


@planned_after(quick_permanent)
def permanent(
    A: Any,
    *,
    rows: Any = None,
    cols: Any = None,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    layout: Layout | None = None,
    **options: Unpack[Options],
) -> Plan[Any]:
    """The permanent: exact for integers, and for floats accurate or flagged.

    A may be sparse, or a batch along leading axes. A rectangle sums over the injections of its
    shorter side. `rows` and `cols` say how often each row and column is repeated. The methods
    are "sieve", "frontier" and "tensor"; a decomposition takes "tensor" by the scaled route.

    >>> permanent([[1, 2], [3, 4]])
    10
    >>> permanent([[1, 2], [3, 4]], rows=[2, 0], cols=[1, 1])
    4
    """
    matrix, shape, given = as_matrix(A)
    counts = (
        multiplicities(rows, "rows", matrix.shape[0]),
        multiplicities(cols, "cols", matrix.shape[1]),
    )
    height, width = (int(own.sum()) for own in counts)
    size = f"order {height}" if height == width else f"shape {height} x {width}"
    request = Request(f"the permanent of {size}", options)
    if given and not (counts[0].all() and counts[1].all()):
        given.require_finite()
    route = resolve_method(method, decomposition, layout, METHODS)
    return count(request, Permanents(matrix, *counts), *route, shape, given)


@planned
def permanent_gradient(
    A: Any,
    *,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    layout: Layout | None = None,
    **options: Unpack[Options],
) -> Plan[Any]:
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
    request = Request(f"the gradient of the permanent of order {min(height, width)}", options)
    route = resolve_method(method, decomposition, layout, METHODS)
    return minors_plan(
        request, matrix, rows, columns, minors, *route, lambda v: v.reshape(*shape, height, width)
    )
