"""The hafnian and its gradient."""

from typing import Any, Unpack

from ..circuits.cut import resolve_method
from ..engine import Options, Plan, Request, planned
from ..engine.options import check_with_atol
from ..engine.plan import planned_after
from ..tensors.decompositions.decomposition import Decomposition
from ..tensors.tripartition.layout import Layout
from . import small
from .choosing import METHODS
from .hafnian.arguments import Arguments
from .hafnian.gradient import Gradient
from .planning import count, count_arranged


@planned_after(small.hafnian)
def hafnian(
    A: Any,
    loop: bool = False,
    *,
    repeats: Any = None,
    loops: Any = None,
    atol: float = 0,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    layout: Layout | None = None,
    **options: Unpack[Options],
) -> Plan[Any]:
    """Compute the hafnian: the sum over perfect matchings of the product of their entries.

    Parameters
    ----------
    A : array_like of shape (..., n, n), or sparse matrix
        A symmetric matrix. Leading axes are a batch.
    loop : bool
        Whether a vertex may be matched to itself, with the weight on the diagonal.
    repeats : array_like of int, optional
        How often each index is repeated. The diagonal then weighs a pair of copies of one index.
    loops : array_like of shape (..., n), optional
        The weights of the loops, in place of the diagonal. It implies ``loop=True``.
    atol : float
        An absolute error that is acceptable for floats. A value within it is neither computed again
        nor flagged.
    method : {"auto", "sieve", "roots", "frontier", "backtracking", "pfaffian", "tensor"}
        "sieve" sums about 2^(n/2) terms, and "roots" sums over roots of unity, which keeps the
        digits of floats with high repeats. The others are as for `permanent`.
    decomposition : Decomposition, optional
        This selects "tensor", and evaluates its P_n by the scaled route.
    layout : Layout, optional
        The blocks of the scaled route. By default the cheapest are taken.

    Returns
    -------
    number or ndarray
        The hafnian, or an array of them for a batch. It is exact for integers and Fractions. A
        float is accurate, or comes with an `AccuracyWarning`.

    Examples
    --------
    >>> hafnian([[0, 1, 1, 1], [1, 0, 1, 1], [1, 1, 0, 1], [1, 1, 1, 0]])
    3
    >>> hafnian([[2]], loop=True, repeats=[3]), hafnian([[2]], repeats=[3], loops=[1])
    (20, 7)
    """
    arguments = Arguments(A, loop, repeats, loops, options.get("ring"))
    request = Request(f"the hafnian of order {arguments.order}", check_with_atol(options, atol))
    route = resolve_method(method, decomposition, layout, METHODS)
    return count(request, arguments.values(request), *route, arguments.batch.shape, arguments.given)


@planned
def hafnian_gradient(
    A: Any,
    loop: bool = False,
    *,
    repeats: Any = None,
    loops: Any = None,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    layout: Layout | None = None,
    **options: Unpack[Options],
) -> Plan[Any]:
    """Differentiate the hafnian by every entry, at the cost of about three hafnians.

    Parameters
    ----------
    A : array_like of shape (..., n, n), or sparse matrix
        A symmetric matrix. Leading axes are a batch.
    loop : bool
        Whether a vertex may be matched to itself, with the weight on the diagonal.
    repeats : array_like of int, optional
        How often each index is repeated. The diagonal then weighs a pair of copies of one index.
    loops : array_like of shape (..., n), optional
        The weights of the loops, in place of the diagonal. It implies ``loop=True``.
    method : {"auto", "sieve", "roots", "frontier", "backtracking", "pfaffian", "tensor"}
        These are the methods of `hafnian`.
    decomposition : Decomposition, optional
        This selects "tensor", and evaluates its P_n by the scaled route.
    layout : Layout, optional
        The blocks of the scaled route. By default the cheapest are taken.

    Returns
    -------
    dA : ndarray
        The derivatives by A's entries, where (i, j) and (j, i) are one variable. Without repeats or
        loops, entry (i, j) is the hafnian of A without the indices i and j.
    dloops : ndarray
        The derivatives by `loops`. They are returned only if `loops` is given.

    Examples
    --------
    >>> hafnian_gradient([[0, 5], [5, 0]]).tolist()
    [[0, 1], [1, 0]]
    """
    arguments = Arguments(A, loop, repeats, loops, options.get("ring"))
    request = Request(f"the gradient of the hafnian of order {arguments.order}", options)
    route = resolve_method(method, decomposition, layout, METHODS)
    gradient = Gradient(arguments)
    flat = arguments.batch.items, gradient.outputs
    return count_arranged(request, gradient, *route, flat, gradient.arranged)
