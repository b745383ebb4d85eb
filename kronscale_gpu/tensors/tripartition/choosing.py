"""Whether P(a, b, c) goes by the join or by a route. Only sizes and counts of sets decide that."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ...engine import Request
from ...errors import InputError, one_of
from ...jobs.colex import Sizes, counts_of
from ...jobs.direct.job import DirectJob
from ...jobs.join.job import MOST_SETS
from ...rings import Floats, is_on_device
from .join import cheapest_join
from .sides import KEY_BYTES, Family, Side

METHODS = ("auto", "direct", "join")
# Costs are in operations of the direct route, which take about as long as a pair of the join.
_SHORT = 2e6  # A direct sum this short takes less time than planning it does.
_SET_COST = 1500  # to find a set of a table, or to index it
_SAMPLE, _SAMPLE_MARGIN = 4096, 4


def require_method(method: Any, decomposition: Any) -> None:
    if one_of(method, "method", METHODS) != "auto" and decomposition is not None:
        raise InputError(
            f'decomposition= selects the scaled route, and not method="{method}"; drop one of them'
        )


def takes_join(request: Request, n: Sizes, sides: Sequence[Side], method: str) -> bool:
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


def _set_count(side: Side, sample: float = math.inf) -> int:
    """Count the sets at which some item is not zero, or estimate that from so many of them."""
    if isinstance(side, Family):
        return len(side.sets)
    step = max(1, int(side.array.shape[-1] / sample))
    columns = side.array[..., ::step]
    used = columns.any(tuple(range(columns.ndim - 1))) if columns.ndim > 1 else columns
    return step * int(np.count_nonzero(used))
