"""Walks through every vertex: by branching on edges, and by patching a cover's cycles."""

import numpy as np

from ..engine.portfolio import Portfolio, Strategy
from ..graphs import structure
from ..graphs.graph import Graph
from .state import SearchState

_SETUP_SECONDS = 1e-7  # an arc


def by_branching(portfolio: Portfolio, state: SearchState) -> Strategy:
    yield from portfolio.waiting(_SETUP_SECONDS * len(state.graph.tails))
    graph = _breadth_first(state.closed.split())

    def read(cycle: list[int]) -> list[int]:
        return state.opened(state.closed.unsplit(graph.named(cycle) or []))

    if (
        yield from state.searched(
            portfolio, "branching", graph, {}, read, state.split_length, lambda: state.may_span
        )
    ):
        state.tighten_bound(max(len(state.incumbent), len(state.graph) - 1))


def _breadth_first(graph: Graph) -> Graph:
    """Renumber the graph, so that the search stays local as it takes the lowest vertex."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order = reverse_cuthill_mckee(structure.adjacency(len(graph), graph.tails, graph.heads), True)[
        ::-1
    ]
    places = np.argsort(order)
    return Graph.of(order.tolist(), places[graph.tails], places[graph.heads])


def by_patching(portfolio: Portfolio, state: SearchState) -> Strategy:
    yield from portfolio.waiting(4 * _SETUP_SECONDS * len(state.graph.tails))
    graph = state.closed
    successors = structure.matching(portfolio.request, len(graph), graph.tails, graph.heads)
    if (successors < 0).any():
        return state.tighten_bound(len(state.graph) - 1)
    yield from state.searched(
        portfolio,
        "patching",
        graph,
        {"successors": successors},
        state.opened,
        state.closed_length,
        lambda: state.may_span,
    )
