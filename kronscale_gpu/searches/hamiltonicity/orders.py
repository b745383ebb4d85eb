"""Finding a good elimination order, in a time that suits the job."""

import heapq
from dataclasses import replace
from typing import Any

import numpy as np

from ...engine import Request
from ...graphs.graph import Graph
from ...graphs.ordering import narrow_order
from ...graphs.tree_decompositions import elimination_order
from ...rings import Poll
from .walk import MOST_SLOTS, Walk, waiting_bits

_ARC_SECONDS = 5e-6  # to cost one order
_MOST_SECONDS = 5.0
# networkx's heuristics, with their seconds for a pair of vertices: they are quadratic.
_HEURISTICS = {"least degree": 5e-8, "least fill-in": 1e-6}


def best_walk(request: Request, graph: Graph, entry_seconds: float) -> Walk:
    best = Walk(graph, _by_least_degree(graph, request.keep_time))
    overhead = len(graph.tails) * _ARC_SECONDS

    def spare_seconds() -> float:
        return min(
            best.cost * entry_seconds / 5,
            _MOST_SECONDS + 4 * overhead,
            request.settings.max_seconds,
        )

    if spare_seconds() > overhead / 5 and request.devices.cpu.name == "native":
        edges, bits = (
            graph.edges,
            np.vectorize(lambda _, dealt, all: waiting_bits(dealt, all - dealt), otypes=[float]),
        )
        sets = len(graph), np.arange(0, edges.size + 1, 2), edges.ravel()
        budget = spare_seconds() + overhead, entry_seconds * len(edges) / len(graph)
        order, _ = narrow_order(request, *sets, np.arange(len(graph)), bits, *budget)
        best = min(best, Walk(graph, order.tolist(), is_path=True), key=lambda walk: walk.cost)
    for name, pair_seconds in _HEURISTICS.items():
        crowding = max(1, min(best.slots, MOST_SLOTS) / 8) ** 2
        if (
            best.slots <= MOST_SLOTS
            and spare_seconds() > overhead + len(graph) ** 2 * pair_seconds * crowding
        ):
            tree = _by_heuristic(graph, name, request.keep_time)
            numbered = replace(graph, labels=range(len(graph)))
            best = min(
                best, Walk(graph, elimination_order(numbered, tree)), key=lambda walk: walk.cost
            )
    return best


def _by_heuristic(graph: Graph, name: str, poll: Poll) -> Any:
    from networkx.algorithms.approximation import treewidth

    own = graph.as_networkx()
    is_by_degree = name == "least degree"
    pick = (
        treewidth.MinDegreeHeuristic(own).best_node
        if is_by_degree
        else treewidth.min_fill_in_heuristic
    )

    def polling(rest: Any) -> Any:
        poll()
        return pick(rest)

    return treewidth.treewidth_decomp(own, polling)[1]


def _by_least_degree(graph: Graph, poll: Poll) -> list[int]:
    """In linear time at a fixed width. It gives up once every degree is too high."""
    neighbours = dict(enumerate(map(set, graph.neighbours)))
    heap = sorted((len(own), vertex) for vertex, own in neighbours.items())
    order = []
    while heap and heap[0][0] <= MOST_SLOTS:
        degree, vertex = heapq.heappop(heap)
        if vertex in neighbours and len(neighbours[vertex]) == degree:
            poll()
            order.append(vertex)
            clique = neighbours.pop(vertex)
            for other in clique:
                neighbours[other] |= clique
                neighbours[other] -= {vertex, other}
                heapq.heappush(heap, (len(neighbours[other]), other))
    return order + list(neighbours)
