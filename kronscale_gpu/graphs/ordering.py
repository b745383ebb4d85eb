"""An order of items that keeps the frontier narrow, by greedy growth and annealing."""

from collections.abc import Callable

import numpy as np

from ..engine import Request
from ..engine.tables import run_table
from ..rings import Array

WORK_RATE = 2e8  # the kernel's units a second. Work is counted, not timed, so orders repeat.
_COST_UNIT = 2**20


def narrow_order(
    request: Request,
    count: int,
    bounds: Array,
    members: Array,
    order: Array,
    bits: Callable[[Array, Array, Array], Array],
    most_seconds: float,
    seconds_per_state: float,
) -> tuple[Array, Array]:
    """Improve an order of some of `count` items. Return it, and the width in bits at each step.

    Placing an item deals with its sets, which are members[bounds[s] : bounds[s + 1]]. An item
    that waits adds bits(item, its sets dealt with, all its sets) to the width. The search stops
    once it has cost a fifth of what the best order's states would.
    """
    degrees = np.bincount(members, minlength=count)
    item_bounds = np.concatenate([[0], degrees.cumsum()])
    owners = np.repeat(np.arange(count), degrees + 1)
    dealt = np.arange(len(owners)) - (item_bounds[:-1] + np.arange(count))[owners]
    sets = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    tables = {
        "set_bounds": bounds,
        "members": members,
        "item_bounds": item_bounds,
        "sets": sets[np.argsort(members, kind="stable")],
        "costs": np.rint(bits(owners, dealt, degrees[owners]) * _COST_UNIT),
        "order": order,
    }
    fields = {name: np.array(table, np.int64) for name, table in tables.items()}
    limits = {
        "most_work": int(most_seconds * WORK_RATE),
        "work_per_cost": max(1, int(seconds_per_state * WORK_RATE / 5)),
    }
    widths = np.zeros(len(order))
    run_table(request, "order", fields | limits | {"widths": widths})
    return fields["order"], widths
