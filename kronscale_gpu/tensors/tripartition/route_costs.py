"""What an evaluation of P_n would cost."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

from ...backends.cuda.hardware import MODELS
from ...backends.job import Job
from ...engine import JobStep, Options, Request
from ...engine.admission import forecast
from ...engine.options import Settings, check_options, documents_options
from ...engine.placement import place
from ...errors import InputError, format_bytes, format_count, format_seconds, one_of, whole_number
from ...jobs.colex import Counts, Sizes, counts_of, tripartition_count
from ...jobs.direct.job import DirectJob
from ...jobs.tree.leaves import lengths_of
from ...limits import available_threads
from ...rings import Ring, as_numbers, choose_domain
from ..decompositions.decomposition import Decomposition
from ..subsets import MOST_ELEMENTS, MOST_N, checked_sizes, name_of_P
from .by_tree import ByTree
from .by_types import MOST_SIGNATURES, require_fit
from .choosing import slices_win
from .direct import DirectRoute
from .layout import Layout, elements_below
from .peeling import TooLarge
from .route import Route
from .routes import route_for
from .scaled import ScaledRoute
from .sliced.census import census
from .sliced.route import SlicedRoute, can_slice
from .types import Blocks

MOST_PLANNED_N = 100
_MOST_CARDS = 4096
_LIMIT = f"evaluate_P takes n up to {MOST_N}, or {MOST_ELEMENTS} elements."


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
    card: str | None = None,
    cards: int = 1,
    **options: Unpack[Options],
) -> RouteCost:
    """Say what `evaluate_P` would do and cost, from the sizes alone, in float64 or in `ring`.

    The sides are taken to be arrays on the host. The plan may be for another machine: for one with
    as many cores as `threads`, or for one with a known `card`.

    Parameters
    ----------
    n : int or (int, int, int)
        The size of all three parts, or of each. There may be up to 300 elements.
    decomposition : Decomposition, optional
        A decomposition of some P_d, whose Kronecker powers give the result.
    layout : Layout, optional
        The blocks of the scaled route. By default the cheapest are taken.
    card : {"a100", "a100-80gb", "h100", "h200"}, optional
        A model of GPU to plan for, whether or not one is here.
    cards : int
        The number of those cards.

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
    >>> plan_P(14, card="h100", cards=8).seconds < plan_P(14, card="h100").seconds
    True
    """
    n = checked_sizes(n, 3 * MOST_PLANNED_N)
    request = _request_for(n, check_options(options), card, cards)
    ring = request.settings.ring
    domain = choose_domain([as_numbers(0.0 if ring is None else 0, "x")], ring)
    ring = domain.ring
    route = route_for(n or 1, decomposition, layout)
    direct = _direct_plan(request, ring, n)
    cost = _scaled_plan(request, ring, route, direct) if n and route.decomposition else direct
    notes = [cost.note, _machine(request, card, cards)]
    if domain.exact:
        notes.append("These costs are for each prime, and the input decides how many it takes.")
    return replace(cost, note="\n".join(filter(None, notes)))


def _request_for(n: Sizes, settings: Settings, card: Any, cards: Any) -> Request:
    """Return a request that costs the whole work, however long, on the machine that is named."""
    settings = replace(settings, max_seconds=math.inf, shard=None, client=None, checkpoint=None)
    cards = whole_number(cards, "cards", 1, _MOST_CARDS)
    if card is None:
        if cards > 1:
            raise InputError(
                f"cards={cards} names no model; pass card= too, or devices= for those here"
            )
        request = Request(name_of_P(n), settings)
    else:
        if settings.devices or settings.backend not in ("auto", "cuda"):
            raise InputError("card= names GPUs that need not be here; drop devices= and backend=")
        model = one_of(card.lower() if isinstance(card, str) else card, "card", MODELS)
        # The host is taken to have room for what the cards need.
        memory = settings.memory or cards * MODELS[model][1]
        request = Request(name_of_P(n), replace(settings, backend="auto", memory=memory))
        request.devices.assume_cards(model, cards)
    request.devices.sharing = request.devices.sharing._replace(cores=request.threads)
    return request


def _machine(request: Request, card: str | None, cards: int) -> str:
    if card:
        return f"Estimated for {cards} x {card.upper()}, from rates measured on one H100."
    if request.threads > available_threads():
        return (
            f"Estimated for {request.threads} cores like the {available_threads()} that are here."
        )
    return ""


def _direct_plan(request: Request, ring: Ring, n: Sizes) -> RouteCost:
    if n == 0:
        return RouteCost(0, "A single product", 1, 1, 1, 2, 0, 0.0)
    job = DirectJob(ring=ring, n=n)
    terms = job.tasks << job.leaf_bits
    name = f"{'Pratt' if job.signs else 'Ryser'}'s sum in {ring}"
    if job.elements <= MOST_ELEMENTS:
        return RouteCost(n, name, 1, 1, terms, *_costs(request, DirectRoute(n), job))
    peak_bytes = 3 * sum(lengths_of(job.counts)) * ring.dtype.itemsize * request.threads
    operations = int(job.operations)
    return RouteCost(
        n, name, 1, 1, terms, operations, peak_bytes, _seconds(request, ring, operations), _LIMIT
    )


def _scaled_plan(request: Request, ring: Ring, given: Route, direct: RouteCost) -> RouteCost:
    route = given.whole if isinstance(given, SlicedRoute) else given
    assert isinstance(route, ScaledRoute)
    route, elements = route.serving(ring), sum(counts_of(route.n))
    n, decomposition, scaling = route.n, route.decomposition, None
    layout = route.layout or Layout(decomposition.d)
    decomposition._require_usable(ring)
    if elements <= MOST_ELEMENTS or layout.group == 1:
        with suppress(TooLarge):
            layout = (scaling := route.scaling(request)).layout
    depth = layout.depth if elements_below(layout, n) else None
    blocks = Blocks(n, min(layout.block, elements), depth)
    types, signatures = blocks.count_types(), blocks.signature_count
    route_cost = partial(
        RouteCost, n, f"{decomposition!r} with {layout} in {ring}", types, signatures, direct=direct
    )
    if scaling and isinstance(given, SlicedRoute):
        return route_cost(*_to_a_depth(request, ring, given))
    if scaling and elements <= MOST_ELEMENTS:
        return route_cost(scaling.terms, *_costs(request, route, scaling.job(ring, 1)))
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


def _to_a_depth(
    request: Request, ring: Ring, route: SlicedRoute
) -> tuple[int, int, int, float, str]:
    job = route.job(request, ring, 1)
    level, elements = job.least_level, job.tree.elements
    nodes = census(job.tree, level).nodes.sum()
    terms = int(nodes) << elements[level] - ring.has_half
    if elements[0] <= MOST_ELEMENTS:
        return terms, *_placed(request, JobStep(job))
    operations = int(job.operations)
    peak_bytes = 3 * math.comb(elements[level], elements[level] // 3) * ring.dtype.itemsize
    return terms, operations, peak_bytes, _seconds(request, ring, operations), _LIMIT


def _costs(request: Request, route: Route, job: Job) -> tuple[int, int, float, str]:
    """Cost the route's job, or the same in slices if `evaluate_P` would take those."""
    step = route.job_step(job, None)

    def sliced() -> JobStep:
        return JobStep(SlicedRoute(route).job(request, job.ring, 1))

    is_sliced = can_slice(request, route.n, route) and slices_win(request, step, sliced)
    return _placed(request, sliced() if is_sliced else step)


def _placed(request: Request, step: JobStep) -> tuple[int, int, float, str]:
    cost = forecast(request, place(request, step))
    note = f"It runs in slices, as {cost.note}." if cost.note else ""
    return int(step.job.operations), int(cost.peak_bytes), cost.seconds, note


def _seconds(request: Request, ring: Ring, operations: int) -> float:
    """Estimate the time at the pace of a direct job that keeps every worker busy."""
    job = DirectJob(ring=ring, n=9, items=_MOST_CARDS)
    return _placed(request, JobStep(job))[2] / job.operations * min(operations, 10**300)
