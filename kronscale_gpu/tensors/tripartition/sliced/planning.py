"""The plan for sides that are never whole. Their bounds and scales are found run by run."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from ....caching import cached_property
from ....engine import Request, Result, Session, Step, in_domain
from ....jobs.colex import counts_of, tripartition_count
from ....rings import Array, Numbers, Poll, Ring
from ....rings.reproducible import log2
from ...norms import largest_sizes
from ...operands import batch_shape, safe_bits
from ..route import Route
from .loading import Side, for_each_share
from .loading_cost import MOST_READERS, READING_SHARE, RUN_BYTES, SHARED_RUN
from .route import SlicedRoute
from .sources import Source

T = TypeVar("T")
SLICES = "slices"  # the choice by which a checkpoint remembers that its sides were sliced


class _Scanned:
    """A source as an input. What its sample cannot tell is found by reading it once more."""

    def __init__(self, request: Request, source: Source) -> None:
        self.source, self.name, self.size = source, source.name, source.rows * source.length
        typical = source.typical
        self.kind, self.field, self.dtype = typical.kind, typical.field, typical.dtype
        self.is_float = typical.is_float
        affordable = READING_SHARE * request.memory / RUN_BYTES
        self._run = source.run_length(
            max(affordable / request.threads, min(affordable, SHARED_RUN))
        )
        runs = min(affordable // self._run, self.size // source.best_run)
        self._threads = int(max(1, min(request.threads, MOST_READERS, runs)))

    def _scan(
        self, rows: range, look: Callable[[Numbers], T], join: Callable[[T, T], T], nothing: T
    ) -> T:
        source, found = self.source, [nothing] * self._threads
        starts = range(0, source.length, self._run)

        def scan(share: int, poll: Poll) -> None:
            for number in range(share, len(rows) * len(starts), self._threads):
                poll()
                row, start = rows[number // len(starts)], starts[number % len(starts)]
                run = source.read(row, start, min(start + self._run, source.length))
                found[share] = join(found[share], look(run))

        for_each_share(scan, self._threads, lambda: None)
        return reduce(join, found)

    def require_finite(self) -> None:
        _ = self._is_finite

    @cached_property
    def _is_finite(self) -> bool:
        if self.is_float:
            self._scan(range(self.source.rows), Numbers.require_finite, lambda *_: None, None)
        return True

    def denominator(self) -> int:
        if self.kind in ("integer", "field"):
            return 1
        return self._scan(range(self.source.rows), Numbers.denominator, math.lcm, 1)

    def log2_largest(self) -> float:
        if self.dtype == bool:
            return 0
        return self._scan(range(self.source.rows), Numbers.log2_largest, max, -math.inf)

    def exponent(self, ring: Ring, row: int) -> int:
        """Return the row's exponent if it is out of the safe range, and else 0.

        A sample decides that, unless it is all zeros.
        """

        def largest(run: Numbers) -> float:
            return float(largest_sizes(ring.encode(run.on_host())[None])[0])

        size = max(map(largest, self.source.sample(row)))
        if size == 0 or abs(math.frexp(size)[1]) > safe_bits(ring):
            size = self._scan(range(row, row + 1), largest, max, 0.0)
        exponent = math.frexp(size)[1]
        return exponent if abs(exponent) > safe_bits(ring) else 0


def plan_sliced(
    request: Request, sources: Sequence[Source], route: Route
) -> tuple[Step, tuple[Any, ...]]:
    """Return the step that computes the value, and what a checkpoint knows it by."""
    shape = batch_shape([source.shape[:-1] for source in sources])
    sides = [
        Side(
            source,
            np.broadcast_to(np.arange(source.rows).reshape(source.shape[:-1]), shape).ravel(),
        )
        for source in sources
    ]
    inputs = [_Scanned(request, source) for source in sources]
    sliced = SlicedRoute(route, sources)
    step = _plan_items(request, sliced, inputs, sides, shape)
    is_known = request.settings.checkpoint is not None
    return step, ([source.identity for source in sources if is_known], sliced.identity)


def _plan_items(
    request: Request,
    route: SlicedRoute,
    inputs: Sequence[_Scanned],
    sides: Sequence[Side],
    shape: tuple[int, ...],
) -> Step:
    domain, items = route.domain(request, inputs), math.prod(shape)

    def action(session: Session, ring: Ring) -> Result:
        if not items:
            return Result(ring.zeros(0))
        session.record(SLICES, route.n, True)
        if ring.is_exact:
            return session.run(types, ring, *sides)
        scaled = [_in_range(session, ring, *pair) for pair in zip(inputs, sides, strict=True)]
        exponents = sum(side.exponents[side.rows] for side in scaled if side.exponents is not None)
        return session.run(types, ring, *scaled).shifted(exponents)

    def log2_bound() -> float:
        terms = tripartition_count(counts_of(route.n))
        return log2(terms) + sum(side.log2_largest() for side in inputs)

    def again(repair: Request, chosen: Array) -> Step:
        fewer = [replace(side, rows=side.rows[chosen]) for side in sides]
        return _plan_items(repair, route, inputs, fewer, (len(chosen),))

    types = route.step(request, domain.ring, items)
    samples = sum(side.source.sample_bytes for side in sides)
    step = Step(
        "sampling x, y and z",
        action,
        [types] if items else [],
        held_bytes=samples,
        method=route.name,
    )
    return in_domain(
        request, domain, step, [(side, 1) for side in inputs], log2_bound, shape, again
    )


def _in_range(session: Session, ring: Ring, scanned: _Scanned, side: Side) -> Side:
    """Return the side with its rows divided by powers of two, where they would leave the floats."""
    exponents = np.zeros(side.source.rows, np.int32)
    for row in set(side.rows.tolist()):
        exponents[row] = scanned.exponent(ring, row)
    if not exponents.any():
        return side
    session.record("scales", side.source.name, exponents)
    return replace(side, exponents=exponents)
