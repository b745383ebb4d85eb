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
    """The permanent: exact for integers, and for floats accurate, within `atol`, or flagged.

    A may be sparse. A rectangle sums over the injections of its shorter side. `rows` and `cols` say
    how often each row and column is repeated. Leading axes of all three are a batch, and broadcast.
    The methods are "sieve", "frontier" and "tensor"; a decomposition takes "tensor" by the scaled
    route.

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
    """For one more column than rows, counting copies: entry j is the permanent without one copy
    of column j, and 0 where there is none.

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
    """The derivatives by A's entries. Without repeats, entry (i, j) is the permanent of A without
    row i and column j.

    >>> permanent_gradient([[1, 2], [3, 4]]).tolist()
    [[4, 3], [2, 1]]
    """
    arguments = Arguments(A, rows, cols)
    order = min(arguments.height, arguments.width)
    request = Request(f"the gradient of the permanent of order {order}", options)
    route = resolve_method(method, decomposition, layout, METHODS)
    gradient, batch = PermanentFamily(request, arguments, Wanted.GRADIENT), arguments.batch
    flat, shape = (batch.items, gradient.outputs), (*batch.shape, *arguments.matrix.shape)
    return count_arranged(request, gradient, *route, flat, lambda own: own.reshape(shape))
