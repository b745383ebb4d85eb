"""The permanent, its minors and its gradient."""

from typing import Any, Unpack

import numpy as np

from ..circuits.cut import resolve_method
from ..engine import Options, Plan, Request
from ..engine.options import check_with_atol
from ..engine.plan import planned_after
from ..errors import InputError
from ..jobs.permanent_roots.job import Wanted
from ..rings import Array
from ..tensors.decompositions.decomposition import Decomposition
from ..tensors.tripartition.layout import Layout
from . import small
from .choosing import METHODS
from .permanent.arguments import Arguments, PermanentFamily
from .planning import count, count_arranged


@planned_after(small.permanent)
def permanent(
    A: Any,
    *,
    rows: Any = None,
    cols: Any = None,
    atol: float = 0,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    layout: Layout | None = None,
    **options: Unpack[Options],
) -> Plan[Any]:
    """Compute the permanent of a matrix.

    Parameters
    ----------
    A : array_like of shape (..., m, n), or sparse matrix
        Leading axes are a batch. A rectangle sums over the injections of its shorter side.
    rows, cols : array_like of int, optional
        How often each row and each column is repeated. Leading axes are a batch.
    atol : float
        An absolute error that is acceptable for floats. A value within it is neither computed again
        nor flagged.
    method : {"auto", "sieve", "roots", "frontier", "backtracking", "pfaffian", "tensor"}
        "sieve" is Glynn's or Ryser's sum, and "roots" a sum over roots of unity, which keeps the
        digits of floats with high repeats. "frontier" and "backtracking" suit sparse matrices, and
        "pfaffian" those of planar graphs. "auto" splits the matrix into components, and takes the
        cheapest of these for each. "tensor" is the paper's reduction to P_n.
    decomposition : Decomposition, optional
        This selects "tensor", and evaluates its P_n by the scaled route.
    layout : Layout, optional
        The blocks of the scaled route. By default the cheapest are taken.

    Returns
    -------
    number or ndarray
        The permanent, or an array of them for a batch. It is exact for integers and Fractions. A
        float is accurate, or comes with an `AccuracyWarning`.

    Examples
    --------
    >>> permanent([[1, 2], [3, 4]])
    10
    >>> permanent([[1, 2], [3, 4]], rows=[[2, 0], [1, 1], [0, 2]]).tolist()
    [4, 10, 24]
    """
    arguments = Arguments(A, rows, cols)
    height, width = arguments.height, arguments.width
    size = f"order {height}" if height == width else f"shape {height} x {width}"
    request = Request(f"the permanent of {size}", check_with_atol(options, atol))
    route = resolve_method(method, decomposition, layout, METHODS)
    return count(request, arguments.values(request), *route, arguments.batch.shape, arguments.given)


@planned_after(small.permanent_minors)
def permanent_minors(
    A: Any,
    *,
    rows: Any = None,
    cols: Any = None,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    layout: Layout | None = None,
    **options: Unpack[Options],
) -> Plan[Array]:
    """Compute the permanents that leave out one column each, as boson sampling needs them.

    Parameters
    ----------
    A : array_like of shape (..., m, n), or sparse matrix
        It has one more column than rows, counting copies. Leading axes are a batch.
    rows, cols : array_like of int, optional
        How often each row and each column is repeated. Leading axes are a batch.
    method : {"auto", "sieve", "roots", "frontier", "backtracking", "pfaffian", "tensor"}
        These are the methods of `permanent`.
    decomposition : Decomposition, optional
        This selects "tensor", and evaluates its P_n by the scaled route.
    layout : Layout, optional
        The blocks of the scaled route. By default the cheapest are taken.

    Returns
    -------
    ndarray of shape (..., n)
        Entry j is the permanent without one copy of column j, or 0 if it has no copy.

    Examples
    --------
    >>> permanent_minors([[1, 2, 3], [4, 5, 6]]).tolist()
    [27, 18, 13]
    """
    arguments = Arguments(A, rows, cols)
    request = Request(f"the minors of order {arguments.height}", options)
    route = resolve_method(method, decomposition, layout, METHODS)
    minors = PermanentFamily(request, arguments, Wanted.MINORS)
    heights, widths = np.broadcast_arrays(arguments.heights, arguments.widths)
    if len(unfit := np.flatnonzero(heights + 1 != widths)):
        raise InputError(
            f"A has {heights.flat[unfit[0]]} rows and {widths.flat[unfit[0]]} columns, counting "
            "copies, but its minors need one more column than rows"
        )
    return count(request, minors, *route, (*arguments.batch.shape, minors.outputs))


@planned_after(small.permanent_gradient)
def permanent_gradient(
    A: Any,
    *,
    rows: Any = None,
    cols: Any = None,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    layout: Layout | None = None,
    **options: Unpack[Options],
) -> Plan[Array]:
    """Differentiate the permanent by every entry. For floats that costs a few permanents.

    Parameters
    ----------
    A : array_like of shape (..., m, n), or sparse matrix
        Leading axes are a batch.
    rows, cols : array_like of int, optional
        How often each row and each column is repeated. Leading axes are a batch.
    method : {"auto", "sieve", "roots", "frontier", "backtracking", "pfaffian", "tensor"}
        These are the methods of `permanent`.
    decomposition : Decomposition, optional
        This selects "tensor", and evaluates its P_n by the scaled route.
    layout : Layout, optional
        The blocks of the scaled route. By default the cheapest are taken.

    Returns
    -------
    ndarray of shape (..., m, n)
        The derivatives. Without repeats, entry (i, j) is the permanent of A without row i and
        column j.

    Examples
    --------
    >>> permanent_gradient([[1, 2], [3, 4]]).tolist()
    [[4, 3], [2, 1]]
    """
    arguments = Arguments(A, rows, cols)
    order = min(arguments.height, arguments.width)
    request = Request(f"the gradient of the permanent of order {order}", options)
    route = resolve_method(method, decomposition, layout, METHODS)
    gradient, batch = PermanentFamily(request, arguments, Wanted.GRADIENT), arguments.batch
    flat, shape = (batch.items, gradient.outputs), (*batch.shape, *arguments.matrix.shape)
    return count_arranged(request, gradient, *route, flat, lambda values: values.reshape(shape))
