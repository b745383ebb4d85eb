"""Glynn's sum for permanents, or Ryser's where 2 has no inverse."""

import math
from collections.abc import Callable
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
        is_plain = problem.numbers.kind == "integer" and sizes["columns"] == problem.degree < 64
        if (
            not is_plain
            or sizes["inner"] < GROUPED_LEAST_INNER
            or problem.numbers.log2_largest() > 24
        ):
            return 0
        largest = int((problem.rows @ abs(problem.matrix.dense().array.astype(float))).max())
        group = next(
            g
            for g in range(GROUPED_PRIME_BITS)
            if max(2, largest) ** (g + 1) >= 2 ** (GROUPED_PRIME_BITS - 1)
        )
        return group if group > 1 else 0

    @property
    def prime_bits(self) -> int:  # type: ignore[override]
        return GROUPED_PRIME_BITS if self._group else 31

    def _job(self, ring: Ring, items: int) -> PermanentJob:
        is_odd = isinstance(ring, Modular) and ring.has_half
        if is_odd and ring.modulus.bit_length() == GROUPED_PRIME_BITS and self._group:  # type: ignore[attr-defined]
            return GroupedPermanentJob(ring=ring, items=items, group=self._group, **self._sizes)
        return PermanentJob(ring=ring, items=items, **self._sizes)

    def seconds(self, ring: Ring) -> float:
        if len(self.problem.rows) > 900:
            return math.inf
        return job_seconds(self._job(ring, self.problem.items))

    def admit(self, run: Run, ring: Ring) -> None:
        if len(self.problem.rows) > 900:
            run.require_seconds(2.0**1000)
        job = self._job(ring, self.problem.items)
        run.held_bytes = job.items * len(job.copies) * job.columns * ring.dtype.itemsize
        run.held_bytes *= not (self.problem.is_plain and ring.is_stored_as(self.problem.numbers))
        run.admit(job)

    def sums(self, run: Run, ring: Ring, problem: Any) -> Result:
        job, matrix = self._job(ring, problem.items), problem.matrix
        if not problem.is_plain:
            matrix = matrix.take(self._order, np.arange(matrix.shape[1])).dense()
            matrix = matrix.with_array(matrix.array.repeat(problem.columns, 2))
        else:
            matrix = matrix.dense()
        is_grouped = isinstance(job, GroupedPermanentJob)
        entries = (
            np.multiply(matrix.array, 2.0, dtype=float, casting="unsafe", order="C")
            if is_grouped
            else ring.encode(matrix)
        )
        sums = run.execute(job.bind(matrix=entries.reshape(job.items, -1)))
        return scaled_sums(ring, sums, job.scale)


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
