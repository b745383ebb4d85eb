"""The three-layer cut (Theorem 5.2): a levelled graph's coefficient as a sum of values of P_d.

Cut the levels into thirds at the nodes U and V. With tables f_u from the source to u, g_uv from u
to v, and h_v from v to the output, the coefficient is the sum of P_d(f_u, g_uv, h_v).
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..engine import JobStep, Request, Result, Session, Step
from ..errors import InputError, one_of
from ..jobs.levelled.job import SOURCE_NODE
from ..jobs.subsets.job import SubsetsJob
from ..rings import Array, Ring
from ..tensors.tripartition.routes import route_for
from .estimates import GraphErrors
from .extraction import Extraction, SubsetProgramme, fill_tables
from .levelled import LevelledGraph

_VALUES_AT_ONCE = 1 << 21  # a side; fixed, so that a run's jobs are the same on every machine


class _Thirds:
    """The two levels at which a graph is cut, and the pairs of their nodes that a path joins."""

    def __init__(self, graph: LevelledGraph, form_density: float) -> None:
        self.graph, self._form_density, n = graph, form_density, graph.variables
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
        """Return the nodes from which a variable leads out of the level, so each path
        counts once.
        """
        above = self.graph.nodes(level + 1)
        feeders = {u for node in above if self.graph.kinds[node] >= 0 for u in self._inputs(node)}
        return np.array(sorted(feeders), np.int32)

    def _reach(self, previous: dict[int, int], levels: range) -> dict[int, int]:
        """Return, for each node of the last level, a bit for each start that leads there."""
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
        return SubsetsJob(ring=ring, starts=starts, form_density=self._form_density, **fields)

    def jobs(self, ring: Ring) -> list[SubsetsJob]:
        starts = np.array([-1], np.int32), self.tops, self.bottoms
        return [self.job(ring, side, nodes) for side, nodes in enumerate(starts)]

    def pairs(self, size: int) -> Iterator[tuple[int, int, Array, Array]]:
        """Yield runs of `size` tops, each with the pairs that a path joins, counted from
        its start.
        """
        for start in range(0, len(self.tops), size):
            partners = enumerate(self.partners[start : start + size])
            if pairs := [(u, v) for u, reached in partners for v in reached]:
                u, v = np.array(pairs).T
                yield start, start + size, u, v

    def pad(self, side: int, tables: Array) -> Array:
        """Pad tables to P_d's side. Sets that hold the largest element come last in colex order."""
        if not self.padding:
            return tables
        before = math.comb(self.graph.variables + side, self.d) if side < self.padding else 0
        after = math.comb(3 * self.d, self.d) - before - tables.shape[1]
        return np.pad(tables, [(0, 0), (before, after)])


class Cut(Extraction):
    name = "tensor"

    def __init__(self, decomposition: Any = None, layout: Any = None) -> None:
        self.decomposition = decomposition
        self.route = lru_cache(None)(lambda d: route_for(d, decomposition, layout))
        self.denominator, self.identity = self.route(1).denominator, self.route(1).identity

    def require_feasible(self, request: Request, ring: Ring, variables: int) -> None:
        super().require_feasible(request, ring, variables)
        d = max(1, -(-variables // 3))
        self.route(d).require_serving(request, ring)

    def step(
        self, request: Request, ring: Ring, graph: LevelledGraph, form_density: float = 1
    ) -> Step:
        if graph.variables < 2:  # too few levels to cut
            return replace(
                SubsetProgramme(is_auxiliary=True).step(request, ring, graph), method=self.name
            )
        thirds = _Thirds(graph, form_density)
        if not thirds.calls:
            return Step("no path", lambda _, ring, *__: Result(ring.zeros(1)), method=self.name)
        jobs, length = thirds.jobs(ring), math.comb(3 * thirds.d, thirds.d)
        first, middle, last = (JobStep(job, is_auxiliary=True) for job in jobs)
        calls, lost = self.route(thirds.d).step(request, ring, thirds.calls), GraphErrors(graph)

        def action(session: Session, ring: Ring, weights: Array, forms: Array) -> Result:
            def tables(step: JobStep, job: SubsetsJob) -> Array:
                return fill_tables(session, step, job.over(ring), weights, forms)

            f = thirds.pad(0, tables(first, jobs[0])[0])
            h = thirds.pad(2, tables(last, jobs[2])[:, 0])
            total = Result(ring.zeros(1))
            for start, stop, u, v in thirds.pairs(max(1, _VALUES_AT_ONCE // h.size)):
                job = thirds.job(ring, 1, thirds.tops[start:stop])
                g = tables(middle, job).reshape(-1, job.length)
                sides = _rows(f, start + u), thirds.pad(1, _rows(g, u * len(h) + v)), _rows(h, v)
                values = session.run(calls, ring, *sides, (graph, weights, forms, start))
                total = total.plus(ring, _added(ring, values))
            return lost.added_to(session, ring, total, weights, forms)

        nodes = len(thirds.tops) + 2 * len(thirds.bottoms)
        copies = 4 * min(thirds.calls * length, max(_VALUES_AT_ONCE, len(thirds.bottoms) * length))
        values = nodes * length + (copies if thirds.calls > 1 or thirds.padding > 0 else 0)
        return Step(
            f"the cut into {thirds.calls:,} call(s) of P_{thirds.d}",
            action,
            [first, last, middle, calls],
            seconds=3 * thirds.calls * length * 3e-9,
            held_bytes=values * ring.dtype.itemsize,
            method=self.name,
        )


def _rows(tables: Array, rows: Array) -> Array:
    """Pick rows of the tables. A single row is not copied, since it can serve every call."""
    return tables[rows[0], None] if (rows == rows[0]).all() else tables[rows]


def _added(ring: Ring, calls: Result) -> Result:
    with np.errstate(all="ignore"):
        errors = None if ring.is_exact else calls.errors.sum(keepdims=True)
        return Result(ring.sum(calls.values[None]), errors)


def resolve_method(
    method: Any, decomposition: Any, layout: Any, choices: tuple[str, ...]
) -> tuple[str, Cut | None]:
    """Return the method's name, and the cut if it is "tensor", as it is with a decomposition."""
    one_of(method, "method", choices)
    if decomposition is not None and method not in ("auto", "tensor"):
        raise InputError(f'decomposition= belongs to method="tensor", not to method="{method}"')
    if method == "tensor" or decomposition is not None or layout is not None:
        return "tensor", Cut(decomposition, layout)
    return method, None
