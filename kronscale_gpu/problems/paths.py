"""Paths of k vertices (Lemma 6.8)."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Unpack

import numpy as np

from ..backends.sieve_jobs import CONSTANT_NODE, SOURCE_NODE
from ..circuits.cut import extraction_for, resolve_method
from ..circuits.extraction import Extraction, Sieve
from ..circuits.levelled import LevelledGraph
from ..circuits.search_field import SearchField
from ..circuits.sieves import SEARCH_METHODS
from ..engine import Options, Run
from ..errors import whole_number
from ..rings import Array
from ..tensors.decomposition import Decomposition
from ..tensors.products import multiply
from .chains import heaviest_chain
from .graphs import Graph, as_graph
from .search import Unsettled, backtrack, search, steps_beside
from .structure import grouped

_ARC_SECONDS, _VERTEX_SECONDS = 1e-10, 1e-9  # at one point and level


def find_path(
    graph: Any,
    k: int,
    *,
    directed: bool | None = None,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    **options: Unpack[Options],
) -> list[Any] | None:
    """The k vertices of a simple path, in order, or None.

    The graph is a networkx graph, an edge list or a sparse adjacency matrix. A path is checked,
    and None is wrong with probability below 2^-40. The methods are "sieve" and "tensor"; "auto"
    first tries bounds and a short search.

    >>> find_path([("a", "b"), ("b", "c"), ("d", "c")], 3, directed=True)
    ['a', 'b', 'c']
    """
    whole, k = as_graph(graph, directed), whole_number(k, "k")
    method = resolve_method(method, decomposition, SEARCH_METHODS)
    with Run(f"finding a path of k = {k} vertices", options) as run:
        sieve = _PathSieve(run, extraction_for(method, decomposition))
        run.identify(whole.identity, method, sieve.extraction.identity, shardable=False)
        if k > len(whole) or k < 2:
            return None if k > len(whole) else whole.named(range(k))
        path = _by_any_means(run, sieve, whole, k) if method == "auto" else sieve.find(whole, k)
        return whole.checked(path, k)


def _by_any_means(run: Run, sieve: "_PathSieve", whole: Graph, k: int) -> list[int] | None:
    run.note("search")
    unsettled = []
    for vertices in grouped(whole.components(), k):
        part = whole.induced(vertices)
        try:
            if path := _settle(run, part, k):
                return part.named(path)
        except Unsettled:
            unsettled.append(part)
    for part in sorted(unsettled, key=len):
        if path := sieve.find(part, k):
            return part.named(path)
    return None


def _settle(run: Run, graph: Graph, k: int) -> list[int] | None:
    arcs = len(graph.tails)
    with suppress(Unsettled):
        return backtrack(graph, k, False, 100 + 4 * k + arcs // 4)
    if graph.most_disjoint_arcs() + 1 < k:
        return None
    stages = {v: stage for stage, group in enumerate(heaviest_chain(graph)) for v in group}
    if len(stages) < k:
        return None
    chain = graph.induced(stages)
    with suppress(Unsettled):
        order = [stages[vertex] for vertex in chain.labels]
        if path := backtrack(chain, k, False, steps_beside(run, 0, arcs), order):
            return chain.named(path)
    seconds = 2.0 ** min(k, 100) * k * (arcs * _ARC_SECONDS + len(graph) * _VERTEX_SECONDS)
    return search(run, graph, k, False, steps_beside(run, seconds, arcs))


class _PathSieve:
    """Sums over walks of the product of their vertices' forms, in which only paths survive.

    Each vertex's form has a random factor of its own on each level. That tells all paths apart,
    a path from its reverse too, so the arcs need no weights and cost one addition each.
    """

    def __init__(self, run: Run, extraction: Extraction) -> None:
        self._run, self.extraction, self._field = run, extraction, SearchField(run)

    def find(self, graph: Graph, k: int) -> list[int] | None:
        """Grows the path from its end. Each step has a variable less, and half the points."""
        self._run.note(self.extraction.name)
        self.extraction.require_feasible(self._run, self._field.ring, k)
        tails, heads, path = graph.tails, graph.heads, list[int]()
        ends: Sequence[int] = range(len(graph))
        while len(path) < k:
            end = (
                self._end(len(graph), tails, heads, k - len(path), ends)
                if len(path) < k - 1
                else ends[0]
            )
            if end is None and not path:
                return None
            if end is not None:  # otherwise a path that is known to exist was missed by chance
                path.append(end)
                ends, is_kept = tails[heads == end].tolist(), (tails != end) & (heads != end)
                tails, heads = tails[is_kept], heads[is_kept]
        return path[::-1]

    def _end(
        self, count: int, tails: Array, heads: Array, k: int, ends: Sequence[int]
    ) -> int | None:
        """One of `ends` at which a path of k vertices ends."""
        run, ring, field = self._run.aside(), self._field.ring, self._field
        is_sieve = isinstance(self.extraction, Sieve)

        def sums(candidates: Sequence[int]) -> Array:
            walks = _walks(count, tails, heads, k, candidates, not is_sieve)
            self._run.held_bytes = 40 * k * k * count
            self.extraction.admit(self._run, ring, walks)
            forms = multiply(run, ring, field.draw(k, count, 1), field.draw(count, k)).reshape(
                -1, k
            )
            weights = np.ones(len(walks.sources), ring.dtype)
            return self.extraction.evaluate(self._run, ring, walks, weights, forms).values

        if is_sieve:
            return next((ends[place] for place in np.flatnonzero(sums(ends)).tolist()), None)
        if not sums(ends).any():
            return None
        while len(ends) > 1:  # the cut has one output, so halve the candidates
            half = ends[: len(ends) // 2]
            ends = half if sums(half).any() else ends[len(half) :]
        return ends[0]


def _walks(
    count: int, tails: Array, heads: Array, k: int, ends: Sequence[int], is_summed: bool
) -> LevelledGraph:
    """The source, a node for each vertex on level 1, and more that all later levels share."""
    vertices = np.arange(count)
    degrees: list[Any] = [
        [0],
        np.ones(count, int),
        np.bincount(heads, minlength=count),
        [len(ends)],
    ]
    layers = [(0, 1, 0), (1, 1 + count, 0)]
    layers += [
        (1 + count, 1 + 2 * count + (is_summed and i == k - 1), i * count) for i in range(1, k)
    ]
    tables = (
        layers,
        np.concatenate([[SOURCE_NODE], vertices, vertices, [CONSTANT_NODE]]),
        np.concatenate([[0], np.concatenate(degrees).cumsum().repeat(2)]),
        np.concatenate([0 * vertices, tails[np.argsort(heads, kind="stable")], ends]),
        [count] if is_summed else ends,
    )
    return LevelledGraph.of(tables, k * count)
