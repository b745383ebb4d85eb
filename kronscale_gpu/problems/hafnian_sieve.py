"""The hafnian's sieve, by contracting pairs of vertices."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..backends.sieve_jobs import HafnianJob
from ..engine import Result, Run, scaled_sums
from ..rings import Array, Floats, Ring
from .method import job_seconds
from .signed_sums import SignedSum

if TYPE_CHECKING:
    from .hafnians import Hafnians

_INNER_LEVELS = 8
_TASK_BITS = 6  # a job is cut into at least this many tasks, if it can be, to fill the lanes
_MOST_PAIRS = 900


class HafnianSieve(SignedSum):
    name = "sieve"
    problem: "Hafnians"

    def _job(self, ring: Ring, items: int) -> HafnianJob:
        pairs = self.problem.variables
        wanted = max(1, pairs - 1 - _INNER_LEVELS, _TASK_BITS + 1 - self.problem.items.bit_length())
        return HafnianJob(
            ring=ring,
            items=items,
            pairs=pairs,
            loop=self.problem.loop,
            outer=min(wanted, pairs - 1),
        )

    def seconds(self, ring: Ring) -> float:
        if self.problem.variables > _MOST_PAIRS:
            return math.inf
        return job_seconds(self._job(ring, self.problem.items))

    def admit(self, run: Run, ring: Ring) -> None:
        if self.problem.variables > _MOST_PAIRS:
            run.require_seconds(2.0**1000)
        job = self._job(ring, self.problem.items)
        run.held_bytes = 4 * job.items * job.state_size(0) * ring.dtype.itemsize
        run.admit(job)

    def sums(self, run: Run, ring: Ring, problem: Any) -> Result:
        job, matrices = self._job(ring, problem.items), problem.expanded()
        rows, columns = np.tril_indices(job.vertices(0), -1)
        if job.loop:  # the extra vertex 0 has the diagonal as its entries
            rows, columns = rows - 1, np.where(columns, columns, rows) - 1
        entries = ring.encode(matrices.with_array(matrices.array[:, rows, columns]))
        states = np.hstack([np.broadcast_to(ring.lift([1, 0]), (job.items, 2)), entries])
        result = scaled_sums(ring, run.execute(job.bind(states=states)), job.scale)
        if not isinstance(ring, Floats):
            return result
        return result._replace(errors=result.errors + ring.epsilon * _typical_term(job, entries))


def _typical_term(job: HafnianJob, entries: Array) -> Array:
    """What the value would be for entries of this size and random sign: a floor for the terms,
    whose own sizes miss what cancels inside them."""
    with np.errstate(all="ignore"):
        squares = (abs(entries) ** 2).mean(1)
        return np.sqrt(squares[:, None] * np.arange(1, 2 * job.pairs, 2)).prod(1)
