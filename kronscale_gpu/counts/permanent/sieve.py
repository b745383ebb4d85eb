"""Glynn's sum for permanents, or Ryser's where 2 has no inverse."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ...backends.job import Unreduced
from ...caching import cached_property
from ...engine import JobStep, Request, Result, Session, Step, scaled_sums
from ...engine.steps import packing_seconds
from ...jobs.permanent.job import PermanentJob
from ...jobs.permanent_grouped.job import (
    GROUPED_LEAST_INNER,
    GROUPED_PRIME_BITS,
    GroupedPermanentJob,
)
from ...rings import Array, Floats, Modular, Ring
from ..method import WORD_PRIME_BITS, model_seconds
from ..signed_sums import SignedSum
from .problem import Permanents, point_count

_DIVIDES_ABOVE = 16  # the order
_MOST_INNER = 12  # rounding drifts along a task's Gray code
_MOST_ROWS = 900  # beyond which the count of tasks is no float
_MOST_PRIMES = 8  # in one pass
_MOST_DIVISOR_BITS = 13
_TASK_BITS = 6  # a job is cut into at least this many tasks, if it can be, to fill the lanes
_CARD_TASK_BITS = 17  # and to fill a card


@lru_cache(256)
def inner_rows(copies: tuple[int, ...], columns: int, items: int, on_gpu: bool = False) -> int:
    singles = min(copies.count(1), len(copies) - 1)
    points = (point_count(copies) * max(1, items)).bit_length() - 2  # in bits
    degrees = min(sum(copies), columns - sum(copies) + 1)
    short = 20 - (columns * degrees).bit_length()  # so that a task ends soon after Ctrl-C
    wanted = max(
        points - (_CARD_TASK_BITS if on_gpu else _TASK_BITS), min(points - 3, GROUPED_LEAST_INNER)
    )
    return max(0, min(singles, _MOST_INNER, short, wanted))


@lru_cache(256)
def _with_single_rows(copies: tuple[int, ...], columns: int, items: int) -> tuple[int, ...]:
    """Write out the first few repeated rows. That adds points, but only single rows take steps."""

    def operations(copies: tuple[int, ...]) -> float:
        inner = inner_rows(copies, columns, items)
        return PermanentJob(
            ring=Floats(float), copies=copies, columns=columns, inner=inner
        ).operations

    ends = range(copies.count(1), len(copies) + 1)
    ways = (
        (1,) * sum(copies[:end]) + copies[end:] for end in ends if sum(copies[:end]) <= _MOST_INNER
    )
    return min([copies, *ways], key=operations)


class PermanentSieve(SignedSum):
    """The sum over the rows, single ones first. Columns are expanded into a longer product."""

    spreads_nan = True
    problem: Permanents

    def __init__(
        self, problem: Permanents, splits_rows: bool = False, on_gpu: bool = False
    ) -> None:
        """With `splits_rows`, repeated rows are written out where that saves time."""
        self.problem, copies = problem, tuple(sorted(problem.rows.tolist()))
        if splits_rows and not problem.is_plain and len(copies) <= _MOST_ROWS:
            copies = _with_single_rows(copies, problem.width, problem.items)
        inner = inner_rows(copies, problem.width, problem.items, on_gpu)
        self._sizes: dict[str, Any] = {"copies": copies, "columns": problem.width, "inner": inner}

    @cached_property
    def _order(self) -> Array:
        """The row of the matrix for each of the job's."""
        by_copies, copies = np.argsort(self.problem.rows, kind="stable"), self._sizes["copies"]
        return by_copies.repeat(self.problem.rows[by_copies])[np.cumsum(copies) - 1]

    @cached_property
    def _group(self) -> int:
        """The number of column sums that multiply exactly in a double, or 0 if that is no
        use here.
        """
        problem, sizes = self.problem, self._sizes
        is_plain = problem.is_plain and problem.is_square and problem.degree < 64
        is_plain &= problem.numbers.kind == "integer"
        is_plain &= sizes["inner"] >= GROUPED_LEAST_INNER
        if not is_plain or problem.numbers.log2_largest() > 24:
            return 0
        largest = max(2, int(abs(problem.matrix.dense().array.astype(float)).sum(1).max()))
        group = 0
        while largest ** (group + 1) < 2 ** (GROUPED_PRIME_BITS - 1):
            group += 1
        return group if group > 1 else 0

    @property
    def prime_bits(self) -> int:  # type: ignore[override]
        return GROUPED_PRIME_BITS if self._group else WORD_PRIME_BITS

    def _is_grouped(self, ring: Ring) -> bool:
        is_odd = isinstance(ring, Modular) and ring.has_half
        return is_odd and _modulus(ring).bit_length() == GROUPED_PRIME_BITS and self._group > 0

    def _grouped_job(self, rings: Sequence[Ring]) -> GroupedPermanentJob:
        primes, items = tuple(map(_modulus, rings)), self.problem.items
        return GroupedPermanentJob(
            ring=Modular(primes[0]), items=items, group=self._group, primes=primes, **self._sizes
        )

    def model_seconds(self, ring: Ring) -> float:
        if len(self.problem.rows) > _MOST_ROWS:
            return math.inf
        if self._is_grouped(ring):
            return model_seconds(self._grouped_job([ring]))
        return model_seconds(PermanentJob(ring=ring, items=self.problem.items, **self._sizes))

    def step(self, request: Request, rings: Sequence[Ring]) -> Step:
        if len(self.problem.rows) > _MOST_ROWS:
            request.require_seconds(2.0**_MOST_ROWS)
        if not self._is_grouped(rings[0]):
            return super().step(request, rings)
        runs = [rings[i : i + _MOST_PRIMES] for i in range(0, len(rings), _MOST_PRIMES)]
        jobs = [self._grouped_job(run) for run in runs]
        steps, items = [JobStep(job) for job in jobs], self.problem.items

        def action(session: Session) -> list[Result]:
            doubled = np.multiply(self.problem.matrix.dense().array, 2.0, dtype=float, order="C")
            doubled, results = doubled.reshape(items, -1), list[Result]()
            for run, job, step in zip(runs, jobs, steps, strict=True):
                sums = np.hsplit(session.execute(step, job.bind(matrix=doubled)), len(run))
                results += map(partial(scaled_sums, scale=job.scale), run, sums)
            return results

        return Step(
            f"Glynn's sum, modulo {len(rings)} prime(s) at once",
            action,
            steps,
            seconds=3e-7 * items * len(rings),
            held_bytes=8 * items * self.problem.degree**2,
            method="sieve",
        )

    def pack(self, problem: Permanents) -> Unreduced:
        matrices = problem.matrix.dense()
        if not problem.is_plain:
            matrices = matrices.with_array(
                matrices.array[:, self._order].repeat(problem.columns, 2)
            )
        return Unreduced(matrices, problem.items)

    def sums(self, request: Request, ring: Ring, items: int) -> Step:
        problem, whole = self.problem, PermanentJob(ring=ring, items=items, **self._sizes)
        is_large = problem.is_plain and problem.is_square and problem.degree > _DIVIDES_ABOVE
        divides = is_large and not ring.is_exact
        shorter = whole
        if divides:
            shorter = replace(
                whole, copies=whole.copies[1:], inner=min(whole.inner, problem.degree - 2)
            )
        points = JobStep(shorter)

        def action(session: Session, ring: Ring, matrices: Unreduced) -> Result:
            if not (
                divides and (divided := _divided_by_a_row(session, ring.encode(matrices.numbers)))
            ):
                job = whole.over(ring).bind(matrix=matrices)
                result = scaled_sums(ring, session.execute(points, job), job.scale)
                if not isinstance(ring, Floats) or whole.columns <= problem.degree + 1:
                    return result
                floor = _typical_term(ring.encode(matrices.numbers), problem.degree)
                return result._replace(errors=result.errors + ring.epsilon * floor)
            others, factors = divided
            job = shorter.bind(matrix=others.reshape(items, -1))
            result = scaled_sums(ring, session.execute(points, job), job.scale)
            with np.errstate(all="ignore"):
                return Result(result.values * factors, result.errors * abs(factors))

        is_stored = problem.is_plain and ring.is_stored_as(problem.numbers)
        copied = items * len(whole.copies) * whole.columns * (4 if divides else not is_stored)
        return Step(
            "Glynn's sum" if ring.has_half else "Ryser's sum",
            action,
            [points],
            seconds=packing_seconds(ring, copied),
            held_bytes=copied * ring.dtype.itemsize,
            method="sieve",
        )


def _modulus(ring: Any) -> int:
    return int(ring.modulus)


def _typical_term(matrices: Array, degree: int) -> Array:
    """Return a floor for the size of a Glynn term of an m x n matrix with m < n.

    Each column sum is modelled as 0.7 times its largest entry, with a random sign. The kernel makes
    the floor for other shapes.
    """
    with np.errstate(all="ignore"):
        squares = 2 * np.log(0.7 * abs(matrices).max(1))
        spare = squares.shape[1] - degree + 1
        symmetric = np.zeros((len(squares), spare))  # the logarithms, by the last column used
        for first in range(degree):
            symmetric = np.logaddexp.accumulate(symmetric + squares[:, first : first + spare], 1)
        return np.exp(symmetric[:, -1] / 2)


def _divided_by_a_row(session: Session, matrices: Array) -> tuple[Array, Array] | None:
    """Divide the columns so that one row is all ones. Return the other rows and the scale.

    A row of ones leaves the permanent of a rectangle, which is a quarter cheaper.
    """
    magnitudes, items = session.numbering.magnitudes, np.arange(len(matrices))
    sizes = magnitudes(matrices)
    with np.errstate(all="ignore"):
        rows = np.argmax((sizes / sizes.max(1, keepdims=True)).min(2), 1)
        divisors = matrices[items, rows]
        is_other = np.arange(matrices.shape[1]) != rows[:, None]
        others = matrices[is_other].reshape(len(items), -1, divisors.shape[1]) / divisors[:, None]
        # Neither a quotient nor a partial product may come near the ends of the float range.
        reach = np.max(
            [sizes[items, rows].max(), 1 / sizes[items, rows].min(), magnitudes(others).max()]
        )
    is_in_range = bool(reach < 2**_MOST_DIVISOR_BITS)
    session.record("dividing rows", matrices, rows if is_in_range else None)
    return (others, divisors.prod(1)) if is_in_range else None
