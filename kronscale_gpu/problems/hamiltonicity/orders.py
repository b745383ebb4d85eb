"""Finding a good elimination order, in a time that suits the job."""

import heapq
from dataclasses import replace

import numpy as np

from ...engine import Run
from ...engine.placement import cpu_backend
from ..graphs import Graph
from ..ordering import narrow_order
from .tree_decompositions import elimination_order
from .walk import MOST_SLOTS, Walk, waiting_bits

_ARC_SECONDS = 5e-6  # to cost one order
_MOST_SECONDS = 5.0
# networkx's heuristics, with their seconds for a pair of vertices: they are quadratic.
_HEURISTICS = {"treewidth_min_degree": 5e-8, "treewidth_min_fill_in": 1e-6}


def best_walk(run: Run, graph: Graph, entry_seconds: float) -> Walk:
    best = Walk(graph, _by_least_degree(graph))
    overhead = len(graph.tails) * _ARC_SECONDS

    def spare_seconds() -> float:
        return min(
            best.cost * entry_seconds / 5, _MOST_SECONDS + 4 * overhead, run.settings.max_seconds
        )

    if spare_seconds() > overhead / 5 and cpu_backend().name == "native":
        edges, bits = (
            graph.edges,
            np.vectorize(lambda _, dealt, all: waiting_bits(dealt, all - dealt), otypes=[float]),
        )
        sets = len(graph), np.arange(0, edges.size + 1, 2), edges.ravel()
        budget = spare_seconds() + overhead, entry_seconds * len(edges) / len(graph)
        order, _ = narrow_order(run.aside(), *sets, np.arange(len(graph)), bits, *budget)
        best = min(best, Walk(graph, order.tolist(), is_path=True), key=lambda walk: walk.cost)
    for name, pair_seconds in _HEURISTICS.items():
        crowding = max(1, min(best.slots, MOST_SLOTS) / 8) ** 2
        if (
            best.slots <= MOST_SLOTS
            and spare_seconds() > overhead + len(graph) ** 2 * pair_seconds * crowding
        ):
            from networkx.algorithms import approximation

            tree = getattr(approximation, name)(graph.as_networkx())[1]
            numbered = replace(graph, labels=range(len(graph)))
            best = min(
                best, Walk(graph, elimination_order(numbered, tree)), key=lambda walk: walk.cost
            )
    return best


def _by_least_degree(graph: Graph) -> list[int]:
    """In linear time at a fixed width. It gives up once every degree is too high."""
    neighbours = dict(enumerate(map(set, graph.neighbours)))
    heap = sorted((len(own), vertex) for vertex, own in neighbours.items())
    order = []
    while heap and heap[0][0] <= MOST_SLOTS:
        degree, vertex = heapq.heappop(heap)
        if vertex in neighbours and len(neighbours[vertex]) == degree:
            order.append(vertex)
            clique = neighbours.pop(vertex)
            for other in clique:
                neighbours[other] |= clique
                neighbours[other] -= {vertex, other}
                heapq.heappush(heap, (len(neighbours[other]), other))
    return order + list(neighbours)
