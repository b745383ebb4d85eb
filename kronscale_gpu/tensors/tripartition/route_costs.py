"""What an evaluation of P_n would cost."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Unpack, cast

from ...backends.job import Job
from ...engine import JobStep, Options, Request
from ...engine.options import check_options, documents_options
from ...engine.placement import place
from ...errors import format_bytes, format_count, format_seconds
from ...jobs.colex import Counts, Sizes, counts_of, tripartition_count
from ...jobs.direct.job import DirectJob
from ...jobs.tree.leaves import lengths_of
from ...rings import Ring, as_numbers, choose_domain
from ..decompositions.decomposition import Decomposition
from ..subsets import MOST_ELEMENTS, MOST_N, checked_sizes, name_of_P
from .by_tree import ByTree
from .by_types import MOST_SIGNATURES, require_fit
from .layout import Layout
from .peeling import TooLarge
from .scaled import ScaledRoute, route_for
from .types import Blocks

MOST_PLANNED_N = 100


@dataclass(frozen=True)
class RouteCost:
    """The cost of one evaluation in one ring. `peak_bytes` leaves out the inputs.

    `terms` counts the products x * y * z. For a route too large to be built, `terms`,
    `operations` and `peak_bytes` are upper bounds, and `note` says so.
    """

    n: Sizes
    route: str
    types: int
    signatures: int
    terms: int
    operations: int
    peak_bytes: int
    seconds: float
    note: str = ""
    direct: "RouteCost | None" = None

    def __str__(self) -> str:
        plans = [self, self.direct] if self.direct else [self]
        rows = [
            [name_of_P(self.n), *("scaled route" if p.direct else "direct route" for p in plans)]
        ]
        for name in ("types", "signatures", "terms", "operations"):
            rows.append([name, *(format_count(getattr(plan, name)) for plan in plans)])
        rows.append(["peak memory", *(format_bytes(plan.peak_bytes) for plan in plans)])
        rows.append(["estimated time", *(format_seconds(plan.seconds) for plan in plans)])
        lines = [f"{name:<16}" + "".join(f"{cell:>22}" for cell in cells) for name, *cells in rows]
        return "\n".join(filter(None, [self.route, *lines, self.note]))

    __repr__ = __str__


@documents_options
def plan_P(
    n: int | Sequence[int],
    decomposition: Decomposition | None = None,
    *,
    layout: Layout | None = None,
    **options: Unpack[Options],
) -> RouteCost:
    """Say what `evaluate_P` would do and cost, from the sizes alone, in float64 or in `ring`.

    Parameters
    ----------
    n : int or (int, int, int)
        The size of all three parts, or of each. There may be up to 300 elements.
    decomposition : Decomposition, optional
        A decomposition of some P_d, whose Kronecker powers give the result.
    layout : Layout, optional
        The blocks of the scaled route. By default the cheapest are taken.

    Returns
    -------
    RouteCost
        It has `types`, `signatures`, `terms`, `operations`, `peak_bytes` and `seconds`, and prints
        as a table beside the direct route.

    Examples
    --------
    >>> plan = plan_P(4, Decomposition.pratt(2), layout=Layout(2))
    >>> plan.types, plan.signatures
    (2385, 15)
    """
    n = checked_sizes(n, 3 * MOST_PLANNED_N)
    # The whole is costed, on this machine, however long it would take.
    whole = {"max_seconds": math.inf, "shard": None, "client": None}
    request = Request(name_of_P(n), replace(check_options(options), **whole))  # type: ignore[arg-type]
    ring = request.settings.ring
    domain = choose_domain([as_numbers(0.0 if ring is None else 0, "x")], ring)
    ring = domain.ring
    route = route_for(n or 1, decomposition, layout)
    direct = _direct_plan(request, ring, n)
    is_scaled = n and isinstance(route, ScaledRoute)
    cost = _scaled_plan(request, ring, cast(ScaledRoute, route), direct) if is_scaled else direct
    if domain.exact:
        each = "These costs are for each prime, and the input decides how many it takes."
        return replace(cost, note=f"{cost.note}\n{each}".strip())
    return cost


def _direct_plan(request: Request, ring: Ring, n: Sizes) -> RouteCost:
    if n == 0:
        return RouteCost(0, "A single product", 1, 1, 1, 2, 0, 0.0)
    job = DirectJob(ring=ring, n=n)
    terms = job.tasks << job.leaf_bits
    name = f"{'Pratt' if job.signs else 'Ryser'}'s sum in {ring}"
    if job.elements <= MOST_ELEMENTS:
        return RouteCost(n, name, 1, 1, terms, *_costs(request, job))
    peak_bytes = 3 * sum(lengths_of(job.counts)) * ring.dtype.itemsize * request.threads
    operations = int(job.operations)
    note = f"evaluate_P takes n up to {MOST_N}, or {MOST_ELEMENTS} elements."
    return RouteCost(
        n, name, 1, 1, terms, operations, peak_bytes, _seconds(request, ring, operations), note
    )


def _scaled_plan(request: Request, ring: Ring, route: ScaledRoute, direct: RouteCost) -> RouteCost:
    route, elements = route.serving(ring), sum(counts_of(route.n))
    n, decomposition, scaling = route.n, route.decomposition, None
    layout = route.layout or Layout(decomposition.d)
    decomposition._require_usable(ring)
    if elements <= MOST_ELEMENTS or layout.group == 1:
        with suppress(TooLarge):
            layout = (scaling := route.scaling(request)).layout
    blocks = Blocks(n, min(layout.block, elements))
    types, signatures = blocks.count_types(), blocks.signature_count
    route_cost = partial(
        RouteCost, n, f"{decomposition!r} with {layout} in {ring}", types, signatures, direct=direct
    )
    if scaling and elements <= MOST_ELEMENTS:
        return route_cost(scaling.terms, *_costs(request, scaling.job(ring, 1)))
    if isinstance(scaling, ByTree):
        operations, entries = int(scaling.tree.operations), sum(scaling.tree.buffer_sizes)
        peak_bytes = entries * ring.dtype.itemsize * request.threads
        seconds = _seconds(request, ring, operations)
        return route_cost(scaling.terms, operations, peak_bytes, seconds, direct.note)

    note = "Too large to build, so its terms, operations and memory are upper bounds."
    size = min(blocks.size * layout.group, elements)  # of a group
    if layout.group == 1:
        terms = blocks.count_types(lambda counts: _most_terms(decomposition, counts))
    else:
        require_fit(elements // 3, decomposition, layout, -(-size // 3))
        if signatures > MOST_SIGNATURES or elements > MOST_ELEMENTS:
            note += "\nWhether every type fits was not checked."
        even = (size // 3, (size + 1) // 3, (size + 2) // 3)
        terms = types * decomposition._most_terms((even,)) ** -(-blocks.count // layout.group)
    side = math.comb(size, min(size // 2, decomposition.d))
    operations = terms * (3 * side * blocks.count + 2)
    peak_bytes = 4 * max(lengths_of(counts_of(n))) * 256 * request.threads
    seconds = _seconds(request, ring, operations)
    return route_cost(terms, operations, peak_bytes, seconds, note)


def _most_terms(decomposition: Decomposition, counts: Counts) -> int:
    fits = max(counts) <= decomposition.d
    return decomposition._most_terms((counts,)) if fits else tripartition_count(counts)


def _costs(request: Request, job: Job) -> tuple[int, int, float]:
    cost = place(request, JobStep(job))
    return int(job.operations), int(cost.peak_bytes), cost.seconds


def _seconds(request: Request, ring: Ring, operations: int) -> float:
    """Estimate the time at the pace of a direct job that keeps every worker busy."""
    job = DirectJob(ring=ring, n=9)
    return _costs(request, job)[2] / job.operations * min(operations, 10**300)
