"""The hafnian's sieve, by contracting pairs of vertices."""

import math
from functools import lru_cache

import numpy as np

from ...backends.job import Unreduced
from ...engine import JobStep, Request, Result, Session, Step, scaled_sums
from ...engine.steps import packing_seconds
from ...jobs.hafnian.job import HafnianJob
from ...rings import Array, Floats, Ring
from ..method import model_seconds
from ..signed_sums import SignedSum
from .problem import Hafnians

_INNER_LEVELS = 8
_TASK_BITS = 6  # a job is cut into at least this many tasks, if it can be, to fill the lanes
_MOST_PAIRS = 900
_lower_triangle = lru_cache(64)(np.tril_indices)


class HafnianSieve(SignedSum):
    problem: Hafnians

    def job(self, ring: Ring, items: int) -> HafnianJob:
        pairs = self.problem.variables
        wanted = max(1, pairs - 1 - _INNER_LEVELS, _TASK_BITS + 1 - self.problem.items.bit_length())
        return HafnianJob(
            ring=ring,
            items=items,
            pairs=pairs,
            loop=self.problem.loop,
            outer=min(wanted, pairs - 1),
        )

    def model_seconds(self, ring: Ring) -> float:
        if self.problem.variables > _MOST_PAIRS:
            return math.inf
        return model_seconds(self.job(ring, self.problem.items))

    def pack(self, problem: Hafnians) -> Unreduced:
        matrices = problem.expanded()
        rows, columns = _lower_triangle(2 * problem.variables + problem.loop, -1)
        if problem.loop:  # the extra vertex 0 has the diagonal as its entries
            rows, columns = rows - 1, np.where(columns, columns, rows) - 1
        states = np.zeros((problem.items, 2 + len(rows)), matrices.array.dtype)
        states[:, 0], states[:, 2:] = 1, matrices.array[:, rows, columns]
        return Unreduced(matrices.with_array(states), problem.items)

    def sums(self, request: Request, ring: Ring, items: int) -> Step:
        if self.problem.variables > _MOST_PAIRS:
            request.require_seconds(2.0**1000)
        sizes = self.job(ring, items)
        tree = JobStep(sizes)

        def action(session: Session, ring: Ring, states: Unreduced) -> Result:
            job = sizes.over(ring).bind(states=states)
            result = scaled_sums(ring, session.execute(tree, job), job.scale)
            if not isinstance(ring, Floats):
                return result
            floor = ring.epsilon * typical_term(job, states.over(ring)[:, 2:])
            return result._replace(errors=result.errors + floor)

        entries = items * sizes.state_size(0)
        return Step(
            "contracting pairs of vertices",
            action,
            [tree],
            seconds=4 * packing_seconds(ring, entries),
            held_bytes=4 * entries * max(8, ring.dtype.itemsize),
            method="sieve",
        )


def typical_term(job: HafnianJob, entries: Array) -> Array:
    """Return a floor for a term's size: the value for entries of this size and random sign."""
    with np.errstate(all="ignore"):
        squares = (abs(entries) ** 2).mean(1)
        return np.sqrt(squares[:, None] * np.arange(1, 2 * job.pairs, 2)).prod(1)
