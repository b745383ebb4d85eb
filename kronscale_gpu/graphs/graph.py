"""Users' graphs, as numbered vertices and arcs."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..caching import cached_property
from ..engine import Request
from ..errors import InputError, brief, true_or_false
from ..limits import require_memory
from ..rings import Array
from . import structure
from .labels import (
    LABEL_BYTES,
    in_fixed_order,
    labels_in_order,
    networkx_kind,
    require_memory_for_members,
    rows_of_labels,
)


@dataclass(frozen=True, eq=False)
class Graph:
    """A graph without loops or repeats. An undirected edge is two arcs, and arcs are sorted."""

    labels: Sequence[Any]
    tails: Array
    heads: Array
    is_directed: bool = False

    @classmethod
    def of(
        cls, labels: Sequence[Any], tails: Any, heads: Any, is_directed: bool = False
    ) -> "Graph":
        tails, heads, count = np.asarray(tails, int), np.asarray(heads, int), max(1, len(labels))
        keys = [tails * count + heads, *([] if is_directed else [heads * count + tails])]
        tails, heads = np.divmod(np.unique(np.concatenate(keys)), count)
        return cls(labels, tails[tails != heads], heads[tails != heads], is_directed)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def identity(self) -> Any:
        return len(self), self.tails, self.heads, self.is_directed

    @cached_property
    def bounds(self) -> Array:
        """The first arc of each vertex, and then the end."""
        return np.searchsorted(self.tails, np.arange(len(self) + 1))

    @cached_property
    def neighbours(self) -> list[list[int]]:
        heads, bounds = self.heads.tolist(), self.bounds.tolist()
        return [heads[bounds[v] : bounds[v + 1]] for v in range(len(self))]

    @property
    def edges(self) -> Array:
        """The edges of an undirected graph, once each, as (edge, end)."""
        return np.stack([self.tails, self.heads], 1)[self.tails < self.heads]

    def induced(self, vertices: Any) -> "Graph":
        """Return the induced subgraph, whose labels are the numbers that its vertices have here."""
        kept = np.array(sorted(vertices), int)
        degrees = self.bounds[kept + 1] - self.bounds[kept]
        tails = np.arange(len(kept)).repeat(degrees)
        heads = self.heads[
            np.arange(len(tails)) + (self.bounds[kept + 1] - degrees.cumsum())[tails]
        ]
        places = kept.searchsorted(heads)
        is_inside = kept.take(places, mode="clip") == heads
        return Graph(kept.tolist(), tails[is_inside], places[is_inside], self.is_directed)

    def with_apex(self) -> "Graph":
        """Add a vertex that is joined to all, and so closes every path into a cycle."""
        every, apex = np.arange(len(self)), np.full(len(self), len(self))
        ends = np.hstack([[self.tails, self.heads], [every, apex], [apex, every]])
        return Graph.of(range(len(self) + 1), ends[0], ends[1], self.is_directed)

    def split(self) -> "Graph":
        """Make a directed graph undirected: each vertex v becomes the path 3v (in), 3v +
        1, 3v + 2.
        """
        if not self.is_directed:
            return self
        middles = 3 * np.arange(len(self)) + 1
        tails = np.concatenate([middles, middles, 3 * self.tails + 2])
        heads = np.concatenate([middles - 1, middles + 1, 3 * self.heads])
        return Graph.of(range(3 * len(self)), tails, heads)

    def unsplit(self, cycle: list[int]) -> list[int]:
        """Convert a cycle of the split graph to one of this graph."""
        if not self.is_directed or not cycle:
            return cycle
        is_forward = [vertex % 3 for vertex in cycle[:2]] in ([0, 1], [1, 2], [2, 0])
        return [vertex // 3 for vertex in cycle[:: 1 if is_forward else -1] if vertex % 3 == 1]

    def components(self, connection: str = "weak") -> Array:
        return structure.components(len(self), self.tails, self.heads, connection)

    def sides(self) -> Array:
        return structure.sides(len(self), self.tails, self.heads)

    def most_disjoint_arcs(self, request: Request) -> int:
        """Count the most arcs with distinct tails and distinct heads, as a path's are."""
        return int((structure.matching(request, len(self), self.tails, self.heads) >= 0).sum())

    def as_networkx(self) -> Any:
        import networkx

        graph = networkx.empty_graph(len(self))
        graph.add_edges_from(self.edges.tolist())
        return graph

    def named(self, vertices: Sequence[int] | None) -> list[Any] | None:
        return None if vertices is None else [self.labels[vertex] for vertex in vertices]

    def checked(self, walk: Sequence[int] | None, least: int, is_cycle: bool = False) -> Any:
        """Check a walk, and return it in the user's labels. Every witness passes through here."""
        if walk is not None:
            steps = zip(walk, [*walk[1:], *walk[:is_cycle]], strict=False)
            is_walk = all(head in self.neighbours[tail] for tail, head in steps)
            if not (is_walk and len(set(walk)) == len(walk) >= least):
                raise AssertionError(f"the witness {brief(walk)} is not valid; please report this")
        return self.named(walk)


def cycle_through(edges: Sequence[Sequence[int]]) -> list[int]:
    """Return the cycle of the first edge, where every vertex has degree 2."""
    neighbours: dict[int, list[int]] = {}
    for u, v in edges:
        neighbours.setdefault(u, []).append(v)
        neighbours.setdefault(v, []).append(u)
    cycle = list(edges[0])
    while (following := sum(neighbours[cycle[-1]]) - cycle[-2]) != cycle[0]:
        cycle.append(following)
    return cycle


def as_graph(graph: Any, directed: Any) -> Graph:
    if directed is not None:
        directed = true_or_false(directed, "directed")
    networkx, sparse = sys.modules.get("networkx"), sys.modules.get("scipy.sparse")
    if sparse and sparse.issparse(graph):
        return _from_adjacency(graph, directed)
    if networkx and isinstance(graph, networkx.Graph):
        vertices, edges = list(graph), list(graph.edges())
        if directed and not graph.is_directed():
            edges += [(v, u) for u, v in edges]
        directed = graph.is_directed() if directed is None else directed
    elif isinstance(graph, str | bytes):
        raise InputError(f"graph is the text {brief(graph)}; read a file with read_graph")
    elif isinstance(graph, Mapping) and "Edge" not in (kind := networkx_kind(graph)):
        vertices, edges = list(graph), _arcs_of(graph, kind)
        if kind and directed is None:  # an undirected graph's view lists both ways
            directed = any(u not in graph.get(v, ()) for u, v in edges)
    else:
        vertices, edges = [], _edges_of(graph)
        if directed is None:
            directed = networkx_kind(graph).startswith(("Out", "In"))
    numbers, ends = {vertex: number for number, vertex in enumerate(vertices)}, list[int]()
    for index, edge in enumerate(edges):
        if not (pair := edge if vertices else labels_in_order(edge, "an edge", 2)):
            raise InputError(
                f"edge {index} is {brief(edge)}, but an edge is a pair of hashable labels; pass an "
                "adjacency matrix as a scipy sparse array"
            )
        ends += numbers.setdefault(pair[0], len(numbers)), numbers.setdefault(pair[1], len(numbers))
    return Graph.of(list(numbers), *np.array(ends, int).reshape(-1, 2).T, bool(directed))  # type: ignore[call-arg]


def _arcs_of(neighbours: Mapping[Any, Any], kind: str) -> list[tuple[Any, Any]]:
    if kind and not (
        "Adjacency" in kind
        and all(v in neighbours for adjacent in neighbours.values() for v in adjacent)
    ):
        raise InputError(f"graph is a networkx {kind}; pass the graph, or its .edges or .adj")
    require_memory_for_members(neighbours.values(), "graph")
    arcs = [
        (u, v)
        for u, adjacent in neighbours.items()
        for v in in_fixed_order(adjacent, f"graph[{brief(u)}]")
    ]
    is_by_edge = all(
        type(u) is tuple and isinstance(adjacent, Mapping) for u, adjacent in neighbours.items()
    )
    if neighbours and is_by_edge and not (kind or any(type(v) is tuple for _, v in arcs)):
        raise InputError("graph maps edges to their attributes; pass the list of its keys")
    return arcs


def _edges_of(graph: Any) -> list[Any]:
    if isinstance(graph, set | frozenset):
        return in_fixed_order(graph, "graph")
    if hasattr(graph, "itertuples"):
        if {"source", "target"} <= set(graph.columns):  # as networkx writes them, beside weights
            graph = graph[["source", "target"]]
        elif graph.index.equals(graph.columns) and "Range" not in type(graph.columns).__name__:
            raise InputError(
                "graph is an adjacency table; pass networkx.from_pandas_adjacency of it"
            )
    return rows_of_labels(graph, "graph")


def _from_adjacency(matrix: Any, directed: bool | None) -> Graph:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"the adjacency matrix has shape {matrix.shape}; it must be square")
    require_memory("reading graph", LABEL_BYTES * matrix.shape[0])
    pattern = matrix.tocsr(copy=True) != 0
    if directed is None and (pattern != pattern.T).nnz:
        raise InputError(
            "the adjacency matrix is not symmetric; pass directed=True or directed=False"
        )
    return Graph.of(range(matrix.shape[0]), *pattern.nonzero(), bool(directed))  # type: ignore[call-arg]
