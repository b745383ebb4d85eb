"""The tripartitioning polynomials P_n and P(a, b, c)."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np

from ...backends.job import Rows, elements_of
from ...caching import changed
from ...engine import Options, Plan, Request, Result, Session, Step, in_domain
from ...engine.plan import planned_after
from ...errors import InputError
from ...jobs.colex import Sizes, counts_of, tripartition_count
from ...rings import Array, Ring, on_host
from ...rings.reproducible import log2
from ..decompositions.decomposition import Decomposition
from ..operands import Operands
from ..subsets import checked_sizes, name_of_P
from . import small
from .choosing import is_read_in_slices, must_slice, prefers_slices, require_method, takes_join
from .join import plan_join
from .layout import Layout
from .route import Route
from .routes import route_for
from .sides import Side, as_family, as_sources, as_tables, read_sides
from .sliced.planning import plan_sliced
from .sliced.route import SlicedRoute
from .sliced.sources import Source


@planned_after(small.evaluate_P)
def evaluate_P(
    n: int | Sequence[int],
    x: Any,
    y: Any,
    z: Any,
    decomposition: Decomposition | None = None,
    *,
    layout: Layout | None = None,
    order: str = "colex",
    method: str = "auto",
    **options: Unpack[Options],
) -> Plan[Any]:
    """Evaluate the tripartitioning tensor P_n, or P(a, b, c).

    P(a, b, c) is the sum of x[A] y[B] z[C] over the partitions of {0, ..., a + b + c - 1} into sets
    A, B and C of those sizes, and P_n is P(n, n, n).

    Parameters
    ----------
    n : int or (int, int, int)
        The size of all three parts, or of each. There may be up to 63 elements.
    x, y, z : array_like, dict, collection of sets or callable
        An array has a value for each set of its size along the last axis. Its leading axes are a
        batch, and broadcast. A dict maps sets or bitmasks to values, and a collection gives each
        of its sets the value 1. What these leave out is 0. A function is called, from several
        threads, with int64 arrays of bitmasks, and returns their values. Like a Dask, zarr or HDF5
        array or a memory map, it is read a slice at a time, so it may be larger than memory.
    decomposition : Decomposition, optional
        With a decomposition of some P_d, the sum takes the scaled route through its Kronecker
        powers. That is slower than the direct route for every known decomposition.
    layout : Layout, optional
        The blocks of the scaled route. By default the cheapest are taken.
    order : {"colex", "lex"}
        The order of the last axis: that of `subsets(n)`, or that of `itertools.combinations`.
    method : {"auto", "direct", "join"}
        "direct" takes about 2^(a + b + c) steps. "join" tries the pairs of sets of two sides
        whose values are not zero, on the CPU. "auto" takes the cheaper.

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
    >>> evaluate_P((1, 2, 0), {(0,): 5, (1,): 7}, [{1, 2}, {0, 1}], [1])
    5
    >>> evaluate_P(5, lambda masks: masks & 1, np.ones_like, np.ones_like)  # 0 lies in A
    252252
    """
    n = checked_sizes(n)
    require_method(method, decomposition)
    request, route = Request(name_of_P(n), options), route_for(n or 1, decomposition, layout)
    return Plan(request, *plan_sum(request, n, read_sides(n, (x, y, z), order), route, method))


def plan_sum(
    request: Request, n: Sizes, sides: Sequence[Side], route: Route, method: str
) -> tuple[Step, tuple[Any, ...]]:
    """Return the step that computes the value, and what a checkpoint knows it by."""
    if lazy := [side for side in sides if isinstance(side, Source)]:
        if method == "join":
            raise InputError(
                f'{lazy[0].name} is read a slice at a time, but method="join" needs all its sets; '
                "pass those that are not zero as a dict"
            )
        if not is_read_in_slices(request, n, route, lazy):
            sides = [side.whole() if isinstance(side, Source) else side for side in sides]
    held = [side for side in sides if not isinstance(side, Source)]
    if len(held) < len(sides) or isinstance(route, SlicedRoute):
        return plan_sliced(request, as_sources(n, sides), route)
    if route.decomposition is None and takes_join(request, n, held, method):
        families = list(map(partial(as_family, request), counts_of(n), held))
        return plan_join(request, counts_of(n), families), (families, "join")
    operands = as_tables(request, n, held)
    if must_slice(request, n, route, operands):
        return plan_sliced(request, as_sources(n, operands.sides), route)
    if prefers_slices(request, n, route, operands):
        step, _ = plan_sliced(request, as_sources(n, operands.sides), route)
    else:
        step = _plan_value(request, n, operands, route)
    return step, (operands.sides, route.identity)


def _plan_value(request: Request, n: Sizes, operands: Operands, route: Route) -> Step:
    domain = route.domain(request, operands.sides)
    ring = domain.ring
    step = route.step(request, ring, operands.items, operands.homes(ring)) if n else _PRODUCT
    step = operands.with_rows(ring, changed(step, method=route.name))

    def log2_bound() -> float:
        return log2(tripartition_count(counts_of(n))) + sum(
            s.log2_largest() for s in operands.sides
        )

    def again(side: Request, items: Array) -> Step:
        return _plan_value(side, n, operands.select(items), route)

    degrees = [(side, 1) for side in operands.sides]
    return in_domain(
        request, domain, step, degrees, log2_bound, operands.shape, again, operands.denominators
    )


def _product(session: Session, ring: Ring, *sides: Rows) -> Result:
    x, y, z = (on_host(elements_of(side, ring)) for side in sides)
    with np.errstate(all="ignore"):
        return Result(ring.mul(ring.mul(x, y), z)[:, 0])


_PRODUCT = Step("a single product", _product)
