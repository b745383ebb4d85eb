"""Finding a good elimination order, in a time that suits the job."""

import heapq
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...engine import Request
from ...graphs.graph import Graph
from ...graphs.ordering import narrow_order
from ...graphs.tree_decompositions import elimination_order
from ...rings import Poll
from .walk import MOST_SLOTS, Walk, waiting_bits

ARC_SECONDS = 5e-6  # to cost one order
MOST_SECONDS = 5.0
# networkx's heuristics, with their seconds for a pair of vertices: they are quadratic.
_HEURISTICS = {"least degree": 5e-8, "least fill-in": 1e-6}

Along = Callable[[list[int], bool], Walk]  # from an order, and whether it is like a path


class Orders:
    """The cheapest walk so far, along an order of this graph's vertices."""

    def __init__(self, request: Request, graph: Graph, along: Along, entry_seconds: float) -> None:
        self._request, self._graph, self._along = request, graph, along
        self._entry_seconds, self._untried, self._annealed = entry_seconds, dict(_HEURISTICS), 0.0
        self.best = along(_by_least_degree(graph, request.keep_time), False)

    @property
    def seconds(self) -> float:
        return self.best.cost * self._entry_seconds

    def improve(self, most_seconds: float) -> float:
        """Look for a better order, for at most a fifth of the walk's time. Return the time used."""
        request, graph, used = self._request, self._graph, 0.0
        overhead = len(graph.tails) * ARC_SECONDS

        def spare() -> float:
            return min(self.seconds / 5, most_seconds, request.settings.max_seconds)

        if spare() > max(overhead / 5, 2 * self._annealed) and request.devices.cpu.name == "native":
            self._annealed = spare()
            used += self._annealed + overhead
            self._consider(self._by_annealing(used), True)
        for name, pair_seconds in list(self._untried.items()):
            crowding = max(1, min(self.best.slots, MOST_SLOTS) / 8) ** 2
            seconds = overhead + len(graph) ** 2 * pair_seconds * crowding
            if self.best.slots <= MOST_SLOTS and spare() > seconds:
                tree = _by_heuristic(graph, name, request.keep_time)
                self._consider(elimination_order(replace(graph, labels=range(len(graph))), tree))
                used += seconds
                del self._untried[name]
        return used

    def _consider(self, order: list[int], is_path: bool = False) -> None:
        self.best = min(self.best, self._along(order, is_path), key=lambda walk: walk.cost)

    def _by_annealing(self, seconds: float) -> list[int]:
        count, edges = len(self._graph), self._graph.edges
        bits = np.vectorize(lambda _, dealt, all: waiting_bits(dealt, all - dealt), otypes=[float])
        sets = count, np.arange(0, edges.size + 1, 2), edges.ravel()
        budget = seconds, self._entry_seconds * len(edges) / count
        return narrow_order(self._request, *sets, np.arange(count), bits, *budget)[0].tolist()


def _by_heuristic(graph: Graph, name: str, poll: Poll) -> Any:
    from networkx.algorithms.approximation import treewidth

    as_networkx = graph.as_networkx()
    is_by_degree = name == "least degree"
    pick = (
        treewidth.MinDegreeHeuristic(as_networkx).best_node
        if is_by_degree
        else treewidth.min_fill_in_heuristic
    )

    def polling(rest: Any) -> Any:
        poll()
        return pick(rest)

    return treewidth.treewidth_decomp(as_networkx, polling)[1]


def _by_least_degree(graph: Graph, poll: Poll) -> list[int]:
    """Order by least degree, in linear time at a fixed width. Stop once all degrees are high."""
    neighbours = dict(enumerate(map(set, graph.neighbours)))
    heap = sorted((len(adjacent), vertex) for vertex, adjacent in neighbours.items())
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
