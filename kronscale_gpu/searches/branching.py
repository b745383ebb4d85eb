"""Walks through every vertex: by branching on edges, and by patching a cover's cycles."""

import numpy as np

from ..engine.race import Entrant, Race
from ..graphs import structure
from ..graphs.graph import Graph
from .hunt import Hunt

_SETUP_SECONDS = 1e-7  # an arc


def by_branching(race: Race, hunt: Hunt) -> Entrant:
    yield from race.waiting(_SETUP_SECONDS * len(hunt.graph.tails))
    graph = _breadth_first(hunt.closed.split())

    def read(cycle: list[int]) -> list[int]:
        return hunt.opened(hunt.closed.unsplit(graph.named(cycle) or []))

    if (
        yield from hunt.searched(
            race, "branching", graph, {}, read, hunt.split_length, lambda: hunt.may_span
        )
    ):
        hunt.bound(max(len(hunt.best), len(hunt.graph) - 1))


def _breadth_first(graph: Graph) -> Graph:
    """Renumbered, since the search takes the lowest of equal vertices, and should stay local."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order = reverse_cuthill_mckee(structure.adjacency(len(graph), graph.tails, graph.heads), True)[
        ::-1
    ]
    places = np.argsort(order)
    return Graph.of(order.tolist(), places[graph.tails], places[graph.heads])


def by_patching(race: Race, hunt: Hunt) -> Entrant:
    yield from race.waiting(4 * _SETUP_SECONDS * len(hunt.graph.tails))
    graph = hunt.closed
    successors = structure.matching(race.request, len(graph), graph.tails, graph.heads)
    if (successors < 0).any():
        return hunt.bound(len(hunt.graph) - 1)
    yield from hunt.searched(
        race,
        "patching",
        graph,
        {"successors": successors},
        hunt.opened,
        hunt.closed_length,
        lambda: hunt.may_span,
    )
