"""The three-layer cut (Theorem 5.2): a levelled graph's coefficient as a sum of values of P_d.

Cut the levels into thirds at the nodes U and V. With tables f_u from the source to u, g_uv from u
to v, and h_v from v to the output, the coefficient is the sum of P_d(f_u, g_uv, h_v).
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from ..backends.sieve_jobs import SOURCE_NODE, SubsetsJob
from ..engine import Result, Run
from ..errors import InputError, one_of
from ..rings import Array, Floats, Ring
from ..tensors.route import Route
from ..tensors.tripartition import route_for
from .extraction import Extraction, Sieve, SubsetProgramme, fill_tables
from .levelled import LevelledGraph

_VALUES_AT_ONCE = 1 << 21  # a side; fixed, so that a run's jobs are the same on every machine


class _Thirds:
    """Where a graph with one output is cut, and which pairs of nodes have a path between them."""

    def __init__(self, graph: LevelledGraph) -> None:
        self.graph, n = graph, graph.variables
        self.d = d = -(-n // 3)
        self.padding = 3 * d - n  # the first side owns one spare element, the second another
        first = d - (self.padding >= 1)
        self.levels = first, first + d - (self.padding >= 2), n
        self.tops, self.bottoms = (self._feeders(level) for level in self.levels[:2])
        starts = {int(node): 1 << i for i, node in enumerate(self.tops)}
        reached = self._reach(starts, range(self.levels[0] + 1, self.levels[1] + 1))
        is_alive = self._reach({}, range(self.levels[0] + 1))
        self.partners = [
            [
                j
                for j, v in enumerate(self.bottoms.tolist())
                if u in is_alive and reached.get(v, 0) >> i & 1
            ]
            for i, u in enumerate(self.tops.tolist())
        ]
        self.calls = sum(map(len, self.partners))

    def _inputs(self, node: int) -> list[int]:
        graph = self.graph
        return graph.sources[graph.bounds[2 * node] : graph.bounds[2 * node + 2]].tolist()

    def _feeders(self, level: int) -> Array:
        """Paths leave by a variable; counting from earlier nodes too would count them twice."""
        above = self.graph.nodes(level + 1)
        feeders = {u for node in above if self.graph.kinds[node] >= 0 for u in self._inputs(node)}
        return np.array(sorted(feeders), np.int32)

    def _reach(self, previous: dict[int, int], levels: range) -> dict[int, int]:
        """For the nodes of the last level, a bit for each start that leads there."""
        for level in levels:
            current: dict[int, int] = {}
            for place, node in enumerate(self.graph.nodes(level)):
                kind = self.graph.kinds[node]
                bits = int(kind == SOURCE_NODE)
                for source in self._inputs(node):
                    bits |= (previous if kind >= 0 else current).get(source, 0)
                if bits:
                    current[place] = bits
            previous = current
        return previous

    def job(self, ring: Ring, side: int, starts: Array) -> SubsetsJob:
        layers = self.graph.layers[self.levels[side - 1] + 1 if side else 0 : self.levels[side] + 1]
        ends = (self.tops, self.bottoms, self.graph.ends)[side]
        fields: dict[str, Any] = self.graph.job_fields() | {"layers": layers, "ends": ends}
        return SubsetsJob(ring=ring, starts=starts, **fields)

    def jobs(self, ring: Ring) -> list[SubsetsJob]:
        starts = np.array([-1], np.int32), self.tops, self.bottoms
        return [self.job(ring, side, own) for side, own in enumerate(starts)]

    def pad(self, side: int, tables: Array) -> Array:
        """Sets that hold the largest element so far come last in colex order."""
        if not self.padding:
            return tables
        before = math.comb(self.graph.variables + side, self.d) if side < self.padding else 0
        after = math.comb(3 * self.d, self.d) - before - tables.shape[1]
        return np.pad(tables, [(0, 0), (before, after)])


class Cut(Extraction):
    name = "tensor"

    def __init__(self, decomposition: Any = None) -> None:
        self.route = lru_cache(None)(lambda d: route_for(d, decomposition))
        self.thirds = lru_cache(1)(_Thirds)
        self.denominator, self.identity = self.route(1).denominator, self.route(1).identity

    def require_feasible(self, run: Run, ring: Ring, variables: int) -> None:
        super().require_feasible(run, ring, variables)
        d = max(1, -(-variables // 3))
        run.require_bytes(3 * math.comb(3 * d, d) * ring.dtype.itemsize)
        self.route(d).job(run, ring, 1)

    def operations(self, run: Run, ring: Ring, graph: LevelledGraph) -> float:
        thirds = self.thirds(graph)
        one_call = self.route(thirds.d).job(run, ring, 1).operations
        return thirds.calls * one_call + sum(job.operations for job in thirds.jobs(ring))

    def admit(self, run: Run, ring: Ring, graph: LevelledGraph, times: float = 1) -> None:
        if graph.variables < 2 or not (thirds := self.thirds(graph)).calls:
            return
        length, jobs = math.comb(3 * thirds.d, thirds.d), thirds.jobs(ring)
        nodes = len(thirds.tops) + 2 * len(thirds.bottoms)
        copies = 4 * min(thirds.calls * length, max(_VALUES_AT_ONCE, len(thirds.bottoms) * length))
        values = nodes * length + copies * (thirds.calls > 1 or thirds.padding > 0)
        run.held_bytes = values * ring.dtype.itemsize
        run.require_bytes(max(run.estimate(job).peak_bytes for job in jobs))
        tables = sum(job.operations for job in jobs) * times
        run.admit(self.route(thirds.d).job(run, ring, thirds.calls), times, tables)

    def evaluate(
        self, run: Run, ring: Ring, graph: LevelledGraph, weights: Array, forms: Array
    ) -> Result:
        if graph.variables < 2:  # too few levels to cut
            return SubsetProgramme().evaluate(run, ring, graph, weights, forms)
        thirds = self.thirds(graph)
        values, errors = ring.zeros(1), np.zeros(1)
        if not thirds.calls:
            return Result(values)
        first, _, last = thirds.jobs(ring)
        f = thirds.pad(0, fill_tables(run, first, weights, forms)[0])
        h = thirds.pad(2, fill_tables(run, last, weights, forms)[:, 0])
        step = max(1, _VALUES_AT_ONCE // h.size)
        for start in range(0, len(thirds.tops), step):
            pairs = [
                (u, v) for u, own in enumerate(thirds.partners[start : start + step]) for v in own
            ]
            if not pairs:
                continue
            u, v = np.array(pairs).T
            middle = thirds.job(ring, 1, thirds.tops[start : start + step])
            g = fill_tables(run, middle, weights, forms).reshape(-1, middle.length)
            sides = _rows(f, start + u), thirds.pad(1, _rows(g, u * len(h) + v)), _rows(h, v)
            run.origin = graph, weights, forms, start
            part = _sum_of_calls(run, ring, self.route(thirds.d), sides)
            with np.errstate(all="ignore"):
                values, errors = ring.add(values, part.values), errors + part.errors
        return Result(values, None if ring.is_exact else errors)


def _rows(tables: Array, rows: Array) -> Array:
    """A single row is not copied: it serves every call."""
    return tables[rows[0], None] if (rows == rows[0]).all() else tables[rows]


def _sum_of_calls(run: Run, ring: Ring, route: Route, sides: tuple[Array, ...]) -> Result:
    values, errors, _ = route.evaluate(run, ring, *sides)
    with np.errstate(all="ignore"):
        if not isinstance(ring, Floats):
            return Result(ring.sum(values[None]), np.zeros(1))
        # The norms are the typical size of a term, of which rounding inside it takes an ulp.
        typical = math.prod(np.linalg.norm(side, axis=1) for side in sides)
        return Result(
            ring.sum(values[None]), np.maximum(errors, ring.epsilon * typical).sum(keepdims=True)
        )


def resolve_method(method: Any, decomposition: Any, choices: tuple[str, ...]) -> str:
    one_of(method, "method", choices)
    if decomposition is None:
        return str(method)
    if method not in ("auto", "tensor"):
        raise InputError(f'decomposition= belongs to method="tensor", not to method="{method}"')
    return "tensor"


def extraction_for(method: str, decomposition: Any) -> Extraction:
    if method == "tensor":
        return Cut(decomposition)
    return SubsetProgramme() if method == "subsets" else Sieve()
