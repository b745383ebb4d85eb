"""The native programme on representative matchings, for a path or a cycle."""

from typing import Any

import numpy as np

from ...engine import Request
from ...engine.portfolio import Portfolio, Strategy
from ...errors import BudgetError
from ...graphs.graph import cycle_through
from ..state import SearchState
from .orders import ARC_SECONDS, MOST_SECONDS, Orders
from .walk import MOST_SLOTS, Rules, Walk

ENTRY_SECONDS = 5e-8
_TABLE_SHARE = 20  # its share of a portfolio, once it has begun
_PROMISING = 100  # it begins once its estimate is within so many times a rival's work
_LAST_CHANCE, _HOPELESS = 2.0, 1e5  # seconds of a rival's work, and of its estimate


class Table:
    """A path is a cycle through an apex, and a directed graph is split."""

    def __init__(self, state: SearchState) -> None:
        self._state, self.graph, self._rules = state, state.closed.split(), None
        self._inner = state.graph.split()
        if state.min_length < len(state.graph):
            apex = None if state.is_cycle else len(self.graph) - 1
            self._rules = Rules(apex, state.graph.is_directed)

    def along(self, order: list[int], is_path: bool = False) -> Walk:
        """Return the walk along an order that leaves out the apex."""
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
        state, (steps, edges) = self._state, walk.steps
        return {
            "slots": walk.slots,
            "steps": np.array(steps, np.uint64),
            "is_used": np.zeros(len(edges), bool),
            "may_skip": bool(walk.rules),
            "vertices": len(self.graph),
            "least": np.array([state.split_length(state.min_length)], np.int32),
            "enough": state.split_length(min(state.target, state.upper_bound)),
        }

    def conclude(self, walk: Walk, used: list[int]) -> None:
        """Update the search's state from the numbers of the best cycle's edges."""
        state = self._state
        if used:
            cycle = cycle_through([walk.steps[1][number] for number in used])
            state.update_incumbent(state.opened(state.closed.unsplit(cycle)))
        state.tighten_bound(state.min_length - 1)

    def running(self, portfolio: Portfolio, walk: Walk) -> Strategy:
        """Run the table in turns. It drops out if it outgrows the memory."""
        state, fields = self._state, self.fields(walk)
        runner = portfolio.enter("treewidth", fields)
        runner.share, portfolio.has_complete_method = _TABLE_SHARE, True
        while not runner.is_done:
            fields["least"][0] = max(fields["least"][0], state.split_length(state.min_length))
            yield [runner]
        portfolio.has_complete_method = False
        if not runner.has_outgrown:
            self.conclude(walk, np.flatnonzero(fields["is_used"]).tolist())


def by_treewidth(
    portfolio: Portfolio, state: SearchState, order: list[int] | None = None
) -> Strategy:
    """Look for a narrow order while the rivals search, and run the table once there is one."""
    yield from portfolio.waiting(ARC_SECONDS * len(state.graph.tails) / 4)
    table = Table(state)
    if order:
        walk = table.along(order)
        yield from portfolio.waiting(min(walk.cost * ENTRY_SECONDS / _PROMISING, _LAST_CHANCE))
    else:
        orders = table.orders(portfolio.request)
        while orders.seconds > _PROMISING * portfolio.clock and portfolio.clock < _LAST_CHANCE:
            portfolio.spent += orders.improve(portfolio.clock)
            yield from portfolio.waiting(
                min(3 * portfolio.clock, orders.seconds / _PROMISING, _LAST_CHANCE) + portfolio.turn
            )
        portfolio.spent += orders.improve(MOST_SECONDS if orders.seconds < _HOPELESS**2 else 0)
        walk = orders.best
    if walk.cost * ENTRY_SECONDS < _HOPELESS:
        yield from table.running(portfolio, walk)


def by_treewidth_alone(portfolio: Portfolio, state: SearchState) -> Strategy:
    table = Table(state)
    require_width(
        portfolio.request, walk := table.best_walk(portfolio.request), "treewidth", MOST_SLOTS
    )
    yield from table.running(portfolio, walk)
    if not state.is_settled:
        raise portfolio.request.outgrown(advice_on(walk))


def require_width(request: Request, walk: Walk, method: str, most_slots: int) -> None:
    if walk.slots > most_slots:
        or_more = " or more" if walk.slots > MOST_SLOTS else ""
        raise BudgetError(
            f"{request.label} has a decomposition of width {walk.slots - 1}{or_more}, but "
            f'method="{method}" takes width up to {most_slots - 1}; method="auto" also has '
            "searches that need no decomposition"
        )


def advice_on(walk: Walk) -> str:
    return f'its decomposition has width {walk.slots - 1}; take method="auto", or '
