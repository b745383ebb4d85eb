"""Whether P(a, b, c) goes by the join or by a route, and with whole sides or in slices."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ...engine import JobStep, Request, Step
from ...engine.placement import Cost, place
from ...errors import BudgetError, InputError, one_of
from ...jobs.colex import Sizes, counts_of
from ...jobs.direct.job import DirectJob
from ...jobs.join.job import MOST_SETS
from ...limits import ALWAYS_FREE
from ...rings import Floats, Numbers, is_on_device
from ...rings.mapped import MappedView
from ..operands import Operands
from .join import cheapest_join
from .route import Route
from .sides import KEY_BYTES, Family, as_sources
from .sliced.planning import SLICES
from .sliced.route import SlicedRoute, can_slice
from .sliced.sources import LazySource, Source

METHODS = ("auto", "direct", "join")
# Costs are in operations of the direct route, which take about as long as a pair of the join.
_SHORT = 2e6  # A direct sum this short takes less time than planning it does.
_SET_COST = 1500  # to find a set of a table, or to index it
_SAMPLE, _SAMPLE_MARGIN = 4096, 4
_SHORT_ROW = 1 << 14  # entries; a batch of such rows would spend its time on starting each
_LARGE_BYTES = 8 * 10**9  # of all sides, which a card or a worker may not be able to hold
_CRAMPED = 1.5  # times the time with room, from which slices are worth pricing
_LEAST_GAIN = 1.2  # by which they must then win


def require_method(method: Any, decomposition: Any) -> None:
    if one_of(method, "method", METHODS) != "auto" and decomposition is not None:
        raise InputError(
            f'decomposition= selects the scaled route, and not method="{method}"; drop one of them'
        )


def takes_join(request: Request, n: Sizes, sides: Sequence[Numbers | Family], method: str) -> bool:
    """Choose by the sizes and the counts of sets alone."""
    if method != "auto":
        return method == "join"
    tables = [side.array for side in sides if not isinstance(side, Family)]
    if not request.numbering.has_join or request.devices.insists_on_gpu:
        return False
    direct = direct_cost(n)
    if direct < _SHORT or any(
        is_on_device(table) or not 0 < table.size <= MOST_SETS for table in tables
    ):
        return False
    # A sample shows at once that most tables are far too full.
    if join_cost(n, [_set_count(side, _SAMPLE) // _SAMPLE_MARGIN for side in sides]) > direct:
        return False
    set_counts = [_set_count(side) for side in sides]
    if tables and not request.settings.keeps_partial_sums:
        # The direct route reads tables in place, within almost any memory.
        join_bytes = KEY_BYTES * sum(set_counts) + max(table.shape[-1] for table in tables)
        if join_bytes > (request.settings.memory or math.inf):
            return False
    return join_cost(n, set_counts) < direct


@lru_cache(256)
def direct_cost(n: Sizes) -> float:
    return DirectJob(ring=Floats(float), n=n).operations if n else 0


def join_cost(n: Sizes, set_counts: Sequence[int]) -> float:
    job, _ = cheapest_join(Floats(float), counts_of(n), set_counts)
    return job.operations + _SET_COST * sum(set_counts)


def _set_count(side: Numbers | Family, sample: float = math.inf) -> int:
    """Count the sets at which some item is not zero, or estimate that from so many of them."""
    if isinstance(side, Family):
        return len(side.sets)
    step = max(1, int(side.array.shape[-1] / sample))
    columns = side.array[..., ::step]
    used = columns.any(tuple(range(columns.ndim - 1))) if columns.ndim > 1 else columns
    return step * int(np.count_nonzero(used))


def is_read_in_slices(request: Request, n: Sizes, route: Route, lazy: Sequence[Source]) -> bool:
    """Say whether functions and lazy arrays are read in slices, or else whole."""
    is_batch_of_short_rows = all(
        isinstance(side, LazySource) and side.rows > 1 and side.length < _SHORT_ROW for side in lazy
    )
    return can_slice(request, n, route) and not is_batch_of_short_rows


def must_slice(request: Request, n: Sizes, route: Route, operands: Operands) -> bool:
    """Say whether arrays are sliced on every machine, as some could not hold them in their ring.

    Where partial sums are kept, all machines should choose alike, so the sizes alone decide.
    """
    if not (request.settings.keeps_partial_sums and can_slice(request, n, route)):
        return False
    ring = route.domain(request, operands.sides).ring
    is_converted_file = any(
        side.shape[-1] >= _SHORT_ROW and MappedView.of(side.array) and not ring.is_stored_as(side)
        for side in operands.sides
    )
    entries = sum(side.size for side in operands.sides)
    return is_converted_file or entries * ring.dtype.itemsize > _LARGE_BYTES


def prefers_slices(request: Request, n: Sizes, route: Route, operands: Operands) -> bool:
    """Say whether this machine slices arrays. A checkpoint goes on as it began."""
    settings, entries = request.settings, sum(side.size for side in operands.sides)
    if settings.shard or settings.client is not None or not can_slice(request, n, route):
        return False
    if (saved := request.saved) and (saved.jobs or saved.has_chosen(SLICES)):
        return saved.has_chosen(SLICES)
    is_limited = settings.memory or request.devices.insists_on_gpu
    if not (operands.items and (is_limited or 16 * entries > ALWAYS_FREE)):
        return False
    ring = route.domain(request, operands.sides).ring
    whole = route.step(request, ring, operands.items, operands.homes(ring))

    def sliced() -> Step:
        return SlicedRoute(route, as_sources(n, operands.sides)).step(request, ring, operands.items)

    return slices_win(request, operands.with_rows(ring, whole), sliced)


def slices_win(
    request: Request, whole: Step | JobStep, sliced: Callable[[], Step | JobStep]
) -> bool:
    """Say whether slices fit this machine where whole sides do not, or are quicker there."""
    whole_cost = _cost_if_it_fits(request, whole)
    if whole_cost and all(part.slowdown < _CRAMPED for part in whole_cost.walk()):
        return False
    if not (sliced_cost := _cost_if_it_fits(request, sliced())):
        return False
    return not whole_cost or _LEAST_GAIN * sliced_cost.seconds < whole_cost.seconds


def _cost_if_it_fits(request: Request, step: Step | JobStep) -> Cost | None:
    try:
        with request.devices.on_trial():
            cost = place(request, step)
        request.require_bytes(cost.sure_bytes)
    except BudgetError:
        return None
    return cost
