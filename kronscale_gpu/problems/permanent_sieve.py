"""Glynn's sum for permanents, or Ryser's where 2 has no inverse."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..backends import native
from ..backends.sieve_jobs import (
    GROUPED_LEAST_INNER,
    GROUPED_PRIME_BITS,
    GroupedPermanentJob,
    PermanentJob,
)
from ..engine import Result, Run, scaled_sums
from ..engine.placement import cpu_backend
from ..rings import Array, Floats, Modular, Ring
from .method import job_seconds
from .signed_sums import SignedSum

if TYPE_CHECKING:
    from .permanents import Permanents

QUICK_ORDER = 16
_MOST_INNER = 12  # rounding drifts along a task's Gray code
_MOST_ROWS = 900  # beyond which the count of tasks is no float
_MOST_PRIMES = 8  # in one pass
_MOST_DIVISOR_BITS = 13
_TASK_BITS = 6  # a job is cut into at least this many tasks, if it can be, to fill the lanes


def _inner(copies: tuple[int, ...], columns: int, items: int) -> int:
    singles = min(copies.count(1), len(copies) - 1)
    points = sum(math.log2(count + 1) for count in copies) - 1 + math.log2(max(1, items))
    degrees = min(sum(copies), columns - sum(copies) + 1)
    short = 20 - (columns * degrees).bit_length()  # so that a task ends soon after Ctrl-C
    wanted = max(int(points) - _TASK_BITS, min(int(points) - 3, GROUPED_LEAST_INNER))
    return max(0, min(singles, _MOST_INNER, short, wanted))


class PermanentSieve(SignedSum):
    """Rows with one copy come first. Columns are expanded, which costs only a longer product."""

    name = "sieve"
    spreads_nan = True
    problem: "Permanents"

    @cached_property
    def _order(self) -> Array:
        return np.argsort(self.problem.rows, kind="stable")

    @cached_property
    def _sizes(self) -> dict[str, Any]:
        copies = tuple(self.problem.rows[self._order].tolist())
        columns = int(self.problem.columns.sum())
        return {
            "copies": copies,
            "columns": columns,
            "inner": _inner(copies, columns, self.problem.items),
        }

    @cached_property
    def _group(self) -> int:
        """How many column sums multiply exactly in a double; 0 if that is no use here."""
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
        return GROUPED_PRIME_BITS if self._group else 31

    def _job(self, ring: Ring, items: int, others: Sequence[Ring] = ()) -> PermanentJob:
        """A grouped job also takes the next few of the other rings."""
        is_odd = isinstance(ring, Modular) and ring.has_half
        if not (is_odd and _modulus(ring).bit_length() == GROUPED_PRIME_BITS and self._group):
            return PermanentJob(ring=ring, items=items, **self._sizes)
        moduli = [*map(_modulus, others)] or [_modulus(ring)]
        first = moduli.index(_modulus(ring)) // _MOST_PRIMES * _MOST_PRIMES
        primes = tuple(moduli[first : first + _MOST_PRIMES])
        return GroupedPermanentJob(
            ring=Modular(primes[0]), items=items, group=self._group, primes=primes, **self._sizes
        )

    def seconds(self, ring: Ring) -> float:
        if len(self.problem.rows) > _MOST_ROWS:
            return math.inf
        return job_seconds(self._job(ring, self.problem.items))

    def admit(self, run: Run, ring: Ring) -> None:
        if len(self.problem.rows) > _MOST_ROWS:
            run.require_seconds(2.0**_MOST_ROWS)
        if ring in self._waiting:
            return
        job = self._job(ring, self.problem.items, run.rings)
        run.held_bytes = job.items * len(job.copies) * job.columns * ring.dtype.itemsize
        run.held_bytes *= not (self.problem.is_plain and ring.is_stored_as(self.problem.numbers))
        run.admit(job, 2 / job.width)

    @cached_property
    def _waiting(self) -> dict[Ring, Array]:
        """A grouped job's sums for the rings whose turn has not come."""
        return {}

    def sums(self, run: Run, ring: Ring, problem: Any) -> Result:
        job, matrices = self._job(ring, problem.items, run.rings), problem.matrix.dense()
        if isinstance(job, GroupedPermanentJob):
            if ring not in self._waiting:
                doubled = np.ascontiguousarray(2.0 * matrices.array.astype(float))
                sums = run.execute(job.bind(matrix=doubled.reshape(job.items, -1)))
                self._waiting.update(
                    zip(map(Modular, job.primes), np.hsplit(sums, len(job.primes)), strict=True)
                )
            return scaled_sums(ring, self._waiting.pop(ring), job.scale)
        if not problem.is_plain:
            matrices = matrices.with_array(
                matrices.array[:, self._order].repeat(problem.columns, 2)
            )
        entries, factors = ring.encode(matrices), None
        is_large = problem.is_plain and problem.is_square and problem.degree > QUICK_ORDER
        if is_large and not ring.is_exact and (divided := _divided_by_a_row(entries)):
            (entries, factors), inner = divided, min(job.inner, problem.degree - 2)
            job = replace(job, copies=job.copies[1:], inner=inner)
        result = scaled_sums(
            ring, run.execute(job.bind(matrix=entries.reshape(job.items, -1))), job.scale
        )
        if factors is None:
            return result
        with np.errstate(all="ignore"):
            return Result(result.values * factors, result.errors * abs(factors))


def _modulus(ring: Any) -> int:
    return int(ring.modulus)


def _divided_by_a_row(matrices: Array) -> tuple[Array, Array] | None:
    """The other rows, once each column is divided to make one row all ones, and the product of
    the divisors. A row of ones leaves a rectangle's permanent, which is a quarter cheaper."""
    sizes, items = abs(matrices), np.arange(len(matrices))
    with np.errstate(all="ignore"):
        rows = np.argmax((sizes / sizes.max(1, keepdims=True)).min(2), 1)
        divisors = matrices[items, rows]
        is_other = np.arange(matrices.shape[1]) != rows[:, None]
        others = matrices[is_other].reshape(len(items), -1, divisors.shape[1]) / divisors[:, None]
        # Neither a quotient nor a partial product may come near the ends of the float range.
        bits = np.maximum(abs(np.log2(abs(divisors))).max(), np.log2(abs(others).max()))
    return (others, divisors.prod(1)) if bits < _MOST_DIVISOR_BITS else None


def quick_permanent(matrix: Array) -> Any:
    """For one small matrix of doubles, with none of the engine's overhead. None if in doubt."""
    run = _prepared(len(matrix), matrix.dtype.char)
    if run is None:
        return None
    value, size = run(np.ascontiguousarray(matrix).reshape(1, -1))[0]
    return value + value if 1e-280 < abs(size) < 1e5 * abs(value) < 1e300 else None


@cache
def _prepared(order: int, dtype: str) -> Callable[[Array], Array] | None:
    if cpu_backend().name != "native":
        return None
    copies = (1,) * order
    job = PermanentJob(
        ring=Floats(dtype), copies=copies, columns=order, inner=_inner(copies, order, 1)
    )
    return native.prepare(job, "matrix")
