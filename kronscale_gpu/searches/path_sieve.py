"""The sieve for paths of k vertices (Lemma 6.8)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..circuits.extraction import MOST_VARIABLES, Extraction, Sieve
from ..circuits.levelled import LevelledGraph
from ..circuits.search_field import SearchField
from ..engine import Request, Session, Step
from ..graphs.graph import Graph
from ..jobs.levelled.job import CONSTANT_NODE, SOURCE_NODE
from ..rings import Array
from ..tensors.kronecker.products import multiply

_WITH_A_WITNESS = 1.5  # sieves: a "no" takes one, and tracing a path about one more
_ARC_SECONDS, _VERTEX_SECONDS = 1e-10, 1e-9  # at one point and level


def model_seconds(graph: Graph, k: int) -> float:
    """Estimate the sieve's time by a model that is the same on every machine."""
    each = len(graph.tails) * _ARC_SECONDS + len(graph) * _VERTEX_SECONDS
    return 2.0 ** min(k, 900) * k * each


class PathSieve:
    """The sum, over walks, of the product of their vertices' forms, in which only paths survive.

    Each vertex's form has a random factor of its own on each level. That tells all paths apart,
    a path from its reverse too, so the arcs need no weights and cost one addition each.
    """

    def __init__(self, field: SearchField, extraction: Extraction) -> None:
        self.extraction, self._field = extraction, field
        self._is_summed = not isinstance(extraction, Sieve)  # the cut has one output

    def plan_witness(self, request: Request, graph: Graph, k: int) -> Step:
        """Return a step that grows the path from its end, each round with half the points of the
        last.
        """
        if k > MOST_VARIABLES:
            request.require_seconds(model_seconds(graph, k), "at least")
        if k > MOST_VARIABLES or self._is_summed:  # else the job itself is quickly costed
            self.extraction.require_feasible(request, self._field.ring, k)
        count = len(graph)
        first = self._sums(request, count, graph.tails, graph.heads, k, range(count))
        first = first.repeated(_WITH_A_WITNESS)

        def action(session: Session) -> list[int] | None:
            tails, heads, path = graph.tails, graph.heads, list[int]()
            ends: Sequence[int] = range(count)

            def sums(candidates: Sequence[int]) -> Array:
                if len(candidates) == count:
                    return session.run(first)
                step = self._sums(session, count, tails, heads, k - len(path), candidates)
                return session.follow(step)

            while len(path) < k:
                end = self._end(sums, ends) if len(path) < k - 1 else ends[0]
                if end is None and not path:
                    return None
                if end is not None:  # otherwise a path that is known to exist was missed by chance
                    path.append(end)
                    ends, is_kept = tails[heads == end].tolist(), (tails != end) & (heads != end)
                    tails, heads = tails[is_kept], heads[is_kept]
            return path[::-1]

        return Step("deciding, and tracing a path if there is one", action, [first])

    def _end(self, sums: Callable[[Sequence[int]], Array], ends: Sequence[int]) -> int | None:
        """Return one of `ends` at which a path ends, or None."""
        if not self._is_summed:
            return next((ends[place] for place in np.flatnonzero(sums(ends)).tolist()), None)
        if not sums(ends).any():
            return None
        while len(ends) > 1:
            half = ends[: len(ends) // 2]
            ends = half if sums(half).any() else ends[len(half) :]
        return ends[0]

    def _sums(
        self, request: Request, count: int, tails: Array, heads: Array, k: int, ends: Sequence[int]
    ) -> Step:
        field, ring = self._field, self._field.ring
        walks = _walks(count, tails, heads, k, ends, self._is_summed)
        extract = self.extraction.step(request, ring, walks)

        def action(session: Session) -> Array:
            factors = field.draw(session, k, count, 1), field.draw(session, count, k)
            forms = multiply(session, ring, *factors).reshape(-1, k)
            return session.run(extract, ring, np.ones(len(walks.sources), ring.dtype), forms).values

        entries = k * k * count
        return Step(
            "random forms", action, [extract], seconds=3e-8 * entries, held_bytes=16 * entries
        )


def _walks(
    count: int, tails: Array, heads: Array, k: int, ends: Sequence[int], is_summed: bool
) -> LevelledGraph:
    """Build the graph of walks: the source, a node for each vertex, and nodes that later levels
    share.
    """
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
