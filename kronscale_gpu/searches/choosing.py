"""Which methods race for a path or a cycle, and for how long."""

from collections.abc import Callable, Iterator

from ..engine import Session
from ..engine.race import Entrant, Race
from ..engine.tables import allows_tables, has_kernels
from .assignment import by_assignments
from .backtracking import along_the_heaviest_chain, depth_first, with_rotations
from .branching import by_branching, by_patching
from .hunt import Hunt
from .treewidth.table import by_treewidth

Method = Callable[[Race, Hunt], Entrant]
NAMED: dict[str, list[Method]] = {
    "backtracking": [depth_first, with_rotations],
    "branching": [by_branching, by_patching],
    "assignment": [by_assignments],
}
_GLANCE_SECONDS = 2e-7  # an arc


def suitable(session: Session, hunt: Hunt, table: Method = by_treewidth) -> Iterator[Method]:
    """Those that are slow to set up come last, so that the others report first."""
    graph, must_span = hunt.graph, hunt.least == len(hunt.graph)
    if not (must_span and hunt.is_cycle):
        yield depth_first
    yield with_rotations
    if 2 * hunt.enough > len(graph):
        yield from NAMED["branching"]
    if graph.is_directed and not must_span:
        yield by_assignments
    yield _by_disjoint_arcs
    if not hunt.is_cycle:
        yield along_the_heaviest_chain
    if allows_tables(session):
        yield table


def settle(
    session: Session, hunt: Hunt, methods: list[Method], sure_seconds: Callable[[], float] | None
) -> None:
    """Until a method that is sure to take so long should have it; without one, to the end."""
    _race(
        session,
        hunt,
        methods,
        lambda race: sure_seconds is not None and race.has_lost_patience(sure_seconds()),
    )


def glance(session: Session, hunt: Hunt) -> None:
    """Enough to cross the whole graph, before it is cut into parts."""
    enough = _GLANCE_SECONDS * len(hunt.graph.tails)
    _race(session, hunt, [depth_first], lambda race: race.spent > enough)


def _race(
    session: Session, hunt: Hunt, methods: list[Method], is_over: Callable[[Race], bool]
) -> None:
    if hunt.is_settled or not has_kernels():
        return
    with Race(session) as race:
        for _ in race.rounds(method(race, hunt) for method in methods):
            if hunt.is_settled or is_over(race):
                return


def _by_disjoint_arcs(race: Race, hunt: Hunt) -> Entrant:
    yield ()
    most = hunt.graph.most_disjoint_arcs(race.request) + (not hunt.is_cycle)
    hunt.bound(most)
