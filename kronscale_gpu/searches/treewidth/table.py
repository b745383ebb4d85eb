"""The native programme on representative matchings, for a path or a cycle."""

from typing import Any

import numpy as np

from ...engine import Request
from ...engine.race import Entrant, Race
from ...errors import BudgetError
from ...graphs.graph import cycle_through
from ..hunt import Hunt
from .orders import ARC_SECONDS, MOST_SECONDS, Orders
from .walk import MOST_SLOTS, Rules, Walk

ENTRY_SECONDS = 5e-8
_FAVOURED = 20  # its share of a race, once it has begun
_PROMISING = 100  # it begins once its estimate is within so many times a rival's work
_LAST_CHANCE, _HOPELESS = 2.0, 1e5  # seconds of a rival's work, and of its estimate


class Table:
    """A path is a cycle through an apex, and a directed graph is split."""

    def __init__(self, hunt: Hunt) -> None:
        self._hunt, self.graph, self._rules = hunt, hunt.closed.split(), None
        self._inner = hunt.graph.split()
        if hunt.least < len(hunt.graph):
            apex = None if hunt.is_cycle else len(self.graph) - 1
            self._rules = Rules(apex, hunt.graph.is_directed)

    def along(self, order: list[int], is_path: bool = False) -> Walk:
        """For an order without the apex."""
        order = [*order, *range(len(order), len(self.graph))]
        if self._rules and self._rules.is_split:
            places = np.argsort(order).reshape(-1, 3) * 2
            places[:, 1] = places[:, ::2].max(1) + 1
            order = np.argsort(places.ravel()).tolist()
        return Walk(self.graph, order, is_path, self._rules)

    def orders(self, request: Request, entry_seconds: float = ENTRY_SECONDS) -> Orders:
        return Orders(request, self._inner, self.along, entry_seconds)

    def best_walk(self, request: Request, entry_seconds: float = ENTRY_SECONDS) -> Walk:
        orders = self.orders(request, entry_seconds)
        orders.improve(MOST_SECONDS)
        return orders.best

    def fields(self, walk: Walk) -> dict[str, Any]:
        hunt, (steps, edges) = self._hunt, walk.steps
        return {
            "slots": walk.slots,
            "steps": np.array(steps, np.uint64),
            "is_used": np.zeros(len(edges), bool),
            "may_skip": bool(walk.rules),
            "vertices": len(self.graph),
            "least": np.array([hunt.split_length(hunt.least)], np.int32),
            "enough": hunt.split_length(min(hunt.enough, hunt.most)),
        }

    def conclude(self, walk: Walk, used: list[int]) -> None:
        """From the numbers of the best cycle's edges."""
        hunt = self._hunt
        if used:
            cycle = cycle_through([walk.steps[1][number] for number in used])
            hunt.offer(hunt.opened(hunt.closed.unsplit(cycle)))
        hunt.bound(hunt.least - 1)

    def running(self, race: Race, walk: Walk) -> Entrant:
        """It drops out if it outgrows the memory."""
        hunt, fields = self._hunt, self.fields(walk)
        runner = race.enter("treewidth", fields)
        runner.share, race.has_favourite = _FAVOURED, True
        while not runner.is_done:
            fields["least"][0] = max(fields["least"][0], hunt.split_length(hunt.least))
            yield [runner]
        race.has_favourite = False
        if not runner.has_outgrown:
            self.conclude(walk, np.flatnonzero(fields["is_used"]).tolist())


def by_treewidth(race: Race, hunt: Hunt, order: list[int] | None = None) -> Entrant:
    """It looks for a narrow order as long as its rivals search, and begins once it has one."""
    yield from race.waiting(ARC_SECONDS * len(hunt.graph.tails) / 4)
    table = Table(hunt)
    if order:
        walk = table.along(order)
        yield from race.waiting(min(walk.cost * ENTRY_SECONDS / _PROMISING, _LAST_CHANCE))
    else:
        orders = table.orders(race.request)
        while orders.seconds > _PROMISING * race.clock and race.clock < _LAST_CHANCE:
            race.spent += orders.improve(race.clock)
            yield from race.waiting(
                min(3 * race.clock, orders.seconds / _PROMISING, _LAST_CHANCE) + race.turn
            )
        race.spent += orders.improve(MOST_SECONDS if orders.seconds < _HOPELESS**2 else 0)
        walk = orders.best
    if walk.cost * ENTRY_SECONDS < _HOPELESS:
        yield from table.running(race, walk)


def by_treewidth_alone(race: Race, hunt: Hunt) -> Entrant:
    table = Table(hunt)
    require_width(race.request, walk := table.best_walk(race.request), "treewidth", MOST_SLOTS)
    yield from table.running(race, walk)
    if not hunt.is_settled:
        raise race.request.outgrown(advice_on(walk))


def require_width(request: Request, walk: Walk, method: str, most_slots: int) -> None:
    if walk.slots > most_slots:
        raise BudgetError(
            f"{request.label} has a decomposition of width {walk.slots - 1}"
            f'{" or more" * (walk.slots > MOST_SLOTS)}, but method="{method}" takes width up to '
            f'{most_slots - 1}; method="auto" also has searches that need no decomposition'
        )


def advice_on(walk: Walk) -> str:
    return f'its decomposition has width {walk.slots - 1}; take method="auto", or '
