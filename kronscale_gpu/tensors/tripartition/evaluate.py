"""The balanced tripartitioning polynomial P_n."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from ...backends.job import Rows, elements_of
from ...engine import Options, Plan, Request, Result, Session, Step, in_domain, planned
from ...errors import whole_number
from ...jobs.colex import tripartition_count
from ...rings import Array, Ring, choose_domain, on_host
from ...rings.reproducible import log2
from ..decompositions.decomposition import Decomposition
from ..operands import Operands
from ..subsets import MOST_N
from .layout import Layout
from .route import Route
from .scaled import ring_hints, route_for
from .sides import sides_of_P


@planned
def evaluate_P(
    n: int,
    x: Any,
    y: Any,
    z: Any,
    decomposition: Decomposition | None = None,
    *,
    layout: Layout | None = None,
    order: str = "colex",
    **options: Unpack[Options],
) -> Plan[Any]:
    """Evaluate the balanced tripartitioning tensor P_n.

    That is the sum of x[A] y[B] z[C] over the partitions of {0, ..., 3n - 1} into three sets A, B
    and C of n elements each.

    Parameters
    ----------
    n : int
        The size of each of the three parts.
    x, y, z : array_like of shape (..., C(3n, n)), or dict
        A value for each n-set. Leading axes are a batch, and broadcast. A dict maps sets or
        bitmasks to values, and what it leaves out is 0.
    decomposition : Decomposition, optional
        With a decomposition of some P_d, the sum takes the scaled route through its Kronecker
        powers. Without one it takes the direct route, which is faster for every known
        decomposition.
    layout : Layout, optional
        The blocks of the scaled route. By default the cheapest are taken.
    order : {"colex", "lex"}
        The order of the last axis: that of `subsets(n)`, or that of `itertools.combinations`.

    Returns
    -------
    number or ndarray
        The value in the ring of the input, or an array of values for a batch.

    Examples
    --------
    >>> evaluate_P(1, [1, 2, 3], [4, 5, 6], [7, 8, 9])
    450
    >>> evaluate_P(2, [1] * 15, [1] * 15, [1] * 15, Decomposition.pratt(2))
    90
    """
    n = whole_number(n, "n", most=MOST_N)
    request, route = Request(f"P_{n}", options), route_for(max(n, 1), decomposition, layout)
    operands = sides_of_P(request, n, (x, y, z), order)
    return Plan(request, _plan_value(request, n, operands, route), (operands.sides, route.identity))


def _plan_value(request: Request, n: int, operands: Operands, route: Route) -> Step:
    inputs = [*operands.sides, *ring_hints(route.decomposition, operands.sides)]
    domain = choose_domain(
        inputs, request.settings.ring, keep_single=not request.settings.is_repair
    )
    domain = domain.avoiding(route.denominator)
    route.require_serving(request, ring := domain.ring)
    step = route.step(request, ring, operands.items, operands.on_device(ring)) if n else _PRODUCT
    step = operands.with_rows(ring, replace(step, method=route.name))

    def log2_bound() -> float:
        return log2(tripartition_count((n, n, n))) + sum(s.log2_largest() for s in operands.sides)

    def again(side: Request, items: Array) -> Step:
        return _plan_value(side, n, operands.select(items), route)

    degrees = [(side, 1) for side in operands.sides]
    return in_domain(request, domain, step, degrees, log2_bound, operands.shape, again)


def _product(session: Session, ring: Ring, *sides: Rows) -> Result:
    x, y, z = (on_host(elements_of(side, ring)) for side in sides)
    with np.errstate(all="ignore"):
        return Result(ring.mul(ring.mul(x, y), z)[:, 0])


_PRODUCT = Step("a single product", _product)
