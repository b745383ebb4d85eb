"""The hafnian and its gradient."""

from typing import Any, Unpack

import numpy as np

from ...circuits.cut import resolve_method
from ...engine import Options, Plan, Request, planned
from ...errors import InputError, brief
from ...rings import Numbers, choose_domain
from ...tensors.decompositions.decomposition import Decomposition
from ...tensors.tripartition.layout import Layout
from ..choosing import METHODS
from ..counting import count
from ..matrices import Matrix, as_matrix, multiplicities
from ..minors import minors_plan
from ..problem import Problem
from .problem import Hafnians
from .symmetry import require_symmetric


@planned
def hafnian(
    A: Any,
    loop: bool = False,
    *,
    repeats: Any = None,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    layout: Layout | None = None,
    **options: Unpack[Options],
) -> Plan[Any]:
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
    request = Request(f"the hafnian of order {counts.sum()}", options)
    route = resolve_method(method, decomposition, layout, METHODS)
    return count(request, Hafnians(matrix, counts, bool(loop)), *route, shape, given)


def _symmetric(A: Any, options: Any) -> tuple[Matrix, tuple[int, ...], Numbers | None]:
    matrix, shape, given = as_matrix(A)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"A has shape {shape + matrix.shape}, but a hafnian needs a square matrix")
    if given:
        given.require_finite()
    require_symmetric(matrix, given, choose_domain([matrix.numbers], options.get("ring")))
    return matrix, shape, given


@planned
def hafnian_gradient(
    A: Any,
    *,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    layout: Layout | None = None,
    **options: Unpack[Options],
) -> Plan[Any]:
    """Entry (i, j) is the hafnian of A without the indices i and j. The diagonal is 0.

    >>> hafnian_gradient([[0, 5], [5, 0]]).tolist()
    [[0, 1], [1, 0]]
    """
    matrix, shape, _ = _symmetric(A, options)
    order = matrix.shape[0]

    def minors(matrices: Matrix) -> Problem:
        return Hafnians(matrices, np.ones(matrices.shape[0], int), False)

    def symmetric(values: Any) -> Any:
        gradient = np.zeros_like(values, shape=(matrix.items, order, order))
        gradient[:, pairs[:, 0], pairs[:, 1]] = gradient[:, pairs[:, 1], pairs[:, 0]] = values
        return gradient.reshape(*shape, order, order)

    pairs = np.stack(np.tril_indices(order, -1), 1)
    request = Request(f"the gradient of the hafnian of order {order}", options)
    route = resolve_method(method, decomposition, layout, METHODS)
    return minors_plan(request, matrix, pairs, pairs, minors, *route, symmetric)
