"""Branch and bound on the assignment problem, which suits directed graphs."""

from ..engine.portfolio import Portfolio, Strategy
from .state import SearchState

_SETUP_SECONDS = 2e-7  # an arc


def by_assignments(portfolio: Portfolio, state: SearchState) -> Strategy:
    yield from portfolio.waiting(_SETUP_SECONDS * len(state.graph.tails))
    anchors = {"first_anchor": 0 if state.is_cycle else len(state.graph)}
    yield from state.exhausted(
        state.searched(
            portfolio, "assignment", state.closed, anchors, state.opened, state.closed_length
        )
    )
