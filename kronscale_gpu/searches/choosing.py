"""Which strategies search for a path or a cycle, and for how long."""

from collections.abc import Callable, Iterator
from functools import partial

from ..engine import Session
from ..engine.portfolio import Portfolio, Strategy
from ..engine.tables import allows_tables, has_kernels
from .assignment import by_assignments
from .backtracking import along_the_heaviest_chain, depth_first, with_rotations
from .branching import by_branching, by_patching
from .state import SearchState
from .treewidth.table import by_treewidth, by_treewidth_alone

NamedStrategy = tuple[str, Callable[[Portfolio, SearchState], Strategy]]
NAMED: dict[str, list[NamedStrategy]] = {
    "backtracking": [("backtracking", depth_first), ("backtracking", with_rotations)],
    "branching": [("branching", by_branching), ("branching", by_patching)],
    "assignment": [("assignment", by_assignments)],
    "treewidth": [("treewidth", by_treewidth_alone)],
}
_PROBE_SECONDS = 2e-7  # for each arc


def strategies_for(
    session: Session, state: SearchState, order: list[int] | None = None
) -> Iterator[NamedStrategy]:
    """Yield the strategies of "auto". Those that are slow to set up come last."""
    graph, must_span = state.graph, state.min_length == len(state.graph)
    if not (must_span and state.is_cycle):
        yield "backtracking", depth_first
    yield "backtracking", with_rotations
    if 2 * state.target > len(graph):
        yield from NAMED["branching"]
    if graph.is_directed and not must_span:
        yield from NAMED["assignment"]
    yield "bounds", _by_disjoint_arcs
    if not state.is_cycle:
        yield "backtracking", along_the_heaviest_chain
    if allows_tables(session):
        yield "treewidth", partial(by_treewidth, order=order)


def settle(
    session: Session,
    state: SearchState,
    strategies: list[NamedStrategy],
    sure_seconds: Callable[[], float] | None,
) -> None:
    """Run the strategies in turns until one decides the instance.

    If `sure_seconds` gives the time of a fallback, stop once `Portfolio.should_fall_back` says so.
    """

    def is_over(portfolio: Portfolio) -> bool:
        return sure_seconds is not None and portfolio.should_fall_back(sure_seconds())

    _run_in_turns(session, state, strategies, is_over)


def probe(session: Session, state: SearchState) -> None:
    """Search for just long enough to cross the whole graph, before it is cut into parts."""
    seconds = _PROBE_SECONDS * len(state.graph.tails)
    _run_in_turns(session, state, NAMED["backtracking"][:1], lambda turns: turns.spent > seconds)


def _run_in_turns(
    session: Session,
    state: SearchState,
    strategies: list[NamedStrategy],
    is_over: Callable[[Portfolio], bool],
) -> None:
    if state.is_settled or not has_kernels():
        return
    with Portfolio(session) as portfolio:
        for name in portfolio.rounds((name, start(portfolio, state)) for name, start in strategies):
            if state.is_settled:
                return session.note([name])
            if is_over(portfolio):
                return


def _by_disjoint_arcs(portfolio: Portfolio, state: SearchState) -> Strategy:
    yield ()
    state.tighten_bound(state.graph.most_disjoint_arcs(portfolio.request) + (not state.is_cycle))
