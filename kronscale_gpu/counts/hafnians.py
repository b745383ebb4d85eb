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
    """The sum over perfect matchings of the product of a symmetric matrix's entries.

    With `loop`, a vertex may be matched to itself, weighted by the diagonal; `loops` gives those
    weights apart from it. `repeats` says how often each index occurs, and the diagonal weighs a
    pair of copies. The rest is as in `permanent`.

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
    """The derivatives by A's entries, of which (i, j) and (j, i) are one. With `loops` it gives a
    pair: those, and the derivatives by the loops.

    Without repeats or loops, entry (i, j) is the hafnian of A without the indices i and j.

    >>> hafnian_gradient([[0, 5], [5, 0]]).tolist()
    [[0, 1], [1, 0]]
    """
    arguments = Arguments(A, loop, repeats, loops, options.get("ring"))
    request = Request(f"the gradient of the hafnian of order {arguments.order}", options)
    route = resolve_method(method, decomposition, layout, METHODS)
    gradient = Gradient(arguments)
    flat = arguments.batch.items, gradient.outputs
    return count_arranged(request, gradient, *route, flat, gradient.arranged)
