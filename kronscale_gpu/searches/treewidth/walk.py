"""The steps of a dynamic programme along an elimination order. Both engines take the same.

Eliminating a vertex joins the tables in which it is the first live vertex, and adds its edges to
later vertices. A vertex is live from its first edge until its last, and holds a slot meanwhile. So
no more slots are needed than the largest bag of a tree decomposition that gave the order.
A path-like order keeps a single table instead, and has no joins.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from ...caching import cached_property
from ...graphs.graph import Graph
from ...rings.reproducible import log2

LEAF, EDGE, JOIN = range(3)
MOST_SLOTS = 64
_MATCHING_BITS = 0.25  # what the choice of paths adds to a live vertex's degrees, roughly
# Of a pair that the degrees allow, against an entry at an edge. Few such pairs occur: on grids and
# random regular graphs, the measured ratio was from 0.001 to 0.03.
_JOIN_COST = 0.01


class Step(NamedTuple):
    """A leaf pushes a table, an edge changes the top one, and a join merges the top two."""

    kind: int
    edge_number: int = 0
    touched: int = 0  # the slots of the edge's ends, or those that both tables have
    live: int = 0
    needy: int = 0  # with one edge to come, so that degree 0 is hopeless
    finished: int = 0  # with none to come: they must have degree 2, and are then forgotten
    may_close: int = 0  # a cycle: every vertex has been seen, or those that it must hold
    required: int = 0  # the slots that a cycle must then hold
    capped: int = 0  # whose degree must stay below 2
    forgotten: int = 0  # vertices so far


class Rules(NamedTuple):
    """The rules for a cycle that may leave vertices out, which then finish with degree 0."""

    apex: int | None  # it must be on the cycle
    is_split: bool  # an in or an out vertex takes one arc, and its edge to the middle comes last


@cache
def _degrees(dealt: int, left: int) -> range:
    return range(max(0, 2 - left), min(2, dealt) + 1)


@cache
def waiting_bits(dealt: int, left: int) -> float:
    """Return what a vertex adds to the logarithm of a table's size."""
    return log2(len(_degrees(dealt, left))) + _MATCHING_BITS if dealt and left else 0.0


@cache
def _pair_bits(first: int, second: int, left: int) -> float:
    if not (first and second):
        return waiting_bits(first + second, left)
    pairs = itertools.product(_degrees(first, left + second), _degrees(second, left + first))
    return log2(sum(2 - left <= a + b <= 2 for a, b in pairs)) + 2 * _MATCHING_BITS


class Walk:
    """The steps for a connected graph of degree at least 2. `cost` estimates the entries
    handled.
    """

    def __init__(
        self, graph: Graph, order: Sequence[int], is_path: bool = False, rules: Rules | None = None
    ) -> None:
        self._graph, self._order, self.rules = graph, order, rules
        spare = 2 if rules else 0  # as with edges to come, any degree is still good
        self._places = places = dict(zip(order, itertools.count()))
        self._degree = degree = list(map(len, graph.neighbours))
        self._children: dict[int, list[int]] = defaultdict(list)
        self._passed: dict[int, dict[int, int]] = {}  # by node: its live vertices' edges so far
        self._finishing: dict[int, list[int]] = {}  # by node: the vertices that finish there
        self.slots, self.cost = 0, 0.0
        for vertex in order:
            dealt: dict[int, int] = {}
            for child in self._children[vertex]:
                more = self._passed[child]
                if dealt:
                    counts = ((dealt.get(v, 0), more.get(v, 0), degree[v]) for v in dealt | more)
                    bits = sum(
                        _pair_bits(min(a, 2), min(b, 2), min(total - a - b + spare, 2))
                        for a, b, total in counts
                    )
                    self.cost += _JOIN_COST * 2.0 ** min(bits, 900)
                dealt |= {v: dealt.get(v, 0) + count for v, count in more.items()}
            later = self._later(vertex)
            for v in [vertex] * len(later) + later:
                dealt[v] = dealt.get(v, 0) + 1
            self.slots = max(self.slots, len(dealt))
            if self.slots > MOST_SLOTS:
                self.cost = math.inf
                return
            self._finishing[vertex] = [v for v, count in dealt.items() if count == degree[v]]
            self._passed[vertex] = live = {v: c for v, c in dealt.items() if c < degree[v]}
            self.cost += len(later) * 2.0 ** sum(
                waiting_bits(min(c, 2), min(degree[v] - c + spare, 2)) for v, c in live.items()
            )
            if live:
                parent = order[places[vertex] + 1] if is_path else min(live, key=places.__getitem__)
                self._children[parent].append(vertex)
            elif dealt:
                self._root = vertex

    def _later(self, vertex: int) -> list[int]:
        places = self._places
        return [v for v in self._graph.neighbours[vertex] if places[v] > places[vertex]]

    def _is_middle(self, vertex: int) -> bool:
        return bool(self.rules and self.rules.is_split and vertex % 3 == 1)

    def _slot_masks(self) -> dict[int, int]:
        masks: dict[int, int] = {}
        for vertex in reversed(self._order):
            taken = sum(masks[v] for v in self._passed[vertex])
            for v in self._finishing[vertex]:
                masks[v] = ~taken & taken + 1
                taken |= masks[v]
        return masks

    def _events(self) -> Iterator[tuple[int, int, int]]:
        """Yield each step's kind, and an edge's ends, depth first and without recursion."""
        stack = [(self._root, 0)]
        while stack:
            vertex, done = stack.pop()
            children = self._children[vertex]
            if done > 1 or not children:
                yield JOIN if children else LEAF, 0, 0
            if done < len(children):
                stack += [(vertex, done + 1), (children[done], 0)]
            else:
                later = sorted(
                    self._later(vertex), key=lambda v: (self._is_middle(v), self._degree[v])
                )
                yield from ((EDGE, vertex, other) for other in later)

    @cached_property
    def steps(self) -> tuple[list[Step], list[tuple[int, int]]]:
        """Return the steps, and the edges in the order of their numbers."""
        masks, degree = self._slot_masks(), self._degree
        rules = self.rules
        apex, is_split = rules or (None, False)
        steps, edges = [], list[tuple[int, int]]()
        tables: list[tuple[dict[int, int], int, int, int]] = []  # edges so far, live, needy, seen
        for kind, u, v in self._events():
            if kind == LEAF:
                tables.append(({}, 0, 0, 0))
                steps.append(Step(LEAF))
                continue
            more, _, _, more_seen = tables.pop() if kind == JOIN else ({u: 1, v: 1}, 0, 0, 2)
            dealt, live, needy, seen = tables.pop()
            touched = sum(masks[w] for w in more if kind == EDGE or w in dealt)
            seen, finished = seen + more_seen - sum(w in dealt for w in more), 0
            has_apex = apex in dealt or apex in more
            for w, count in more.items():
                dealt[w] = dealt.get(w, 0) + count
                live = live | masks[w]
                needy = needy & ~masks[w] | (masks[w] if degree[w] - dealt[w] == 1 else 0)
                if dealt[w] == degree[w]:
                    finished |= masks[w]
                    del dealt[w]
            closing = seen == len(degree), live
            if rules:
                closing = (True, 0) if apex is None else (has_apex, masks[apex])
            forgotten = seen - live.bit_count()
            capped = sum(masks[w] for w in dealt if w % 3 != 1) if is_split else 0
            steps.append(
                Step(kind, len(edges), touched, live, needy, finished, *closing, capped, forgotten)
            )
            tables.append((dealt, live & ~finished, needy, seen))
            edges += [(u, v)] if kind == EDGE else []
        return steps, edges
