"""Ways to extract, from a levelled graph, the coefficient of the product of all variables."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.sieve_jobs import LevelledJob, SubsetsJob
from ..engine import Result, Run, scaled_sums
from ..errors import BudgetError
from ..rings import Array, Floats, Ring
from .levelled import LevelledGraph

MOST_VARIABLES = 63


class Extraction(ABC):
    name: str
    denominator = 1  # an exact result's primes must not divide it
    identity: Any = None  # for a checkpoint

    def require_feasible(self, run: Run, ring: Ring, variables: int) -> None:
        """Refuses hopeless work before its graph is built."""
        run.require_seconds(2.0 ** min(variables, 1000) * variables / (1e11 * run.threads))
        if variables > MOST_VARIABLES:
            raise BudgetError(
                f"{run.label} needs 2^{variables} points, above the limit of 2^{MOST_VARIABLES}; "
                "try a smaller instance or another method"
            )

    @abstractmethod
    def admit(self, run: Run, ring: Ring, graph: LevelledGraph, times: float = 1) -> None: ...

    @abstractmethod
    def evaluate(
        self, run: Run, ring: Ring, graph: LevelledGraph, weights: Array, forms: Array
    ) -> Result:
        """The coefficient at each of the graph's outputs."""


class Sieve(Extraction):
    """2^n evaluations, in memory linear in the graph."""

    name = "sieve"

    def job(self, ring: Ring, graph: LevelledGraph) -> LevelledJob:
        return LevelledJob(ring=ring, **graph.job_fields())

    def admit(self, run: Run, ring: Ring, graph: LevelledGraph, times: float = 1) -> None:
        run.admit(self.job(ring, graph), times)

    def evaluate(
        self, run: Run, ring: Ring, graph: LevelledGraph, weights: Array, forms: Array
    ) -> Result:
        job = self.job(ring, graph).bind(weights=weights, forms=forms)
        result = scaled_sums(ring, run.execute(job).reshape(-1, 2), job.scale)
        if not isinstance(ring, Floats):
            return result
        return result._replace(errors=result.errors + ring.epsilon * _typical_term(run, job))


def _typical_term(run: Run, job: LevelledJob) -> Array:
    """The root of the sum of the paths' squares. Rounding inside a term is about an ulp of it."""
    with np.errstate(all="ignore"):
        weights, forms = (abs(job.operands[name]) ** 2 for name in ("weights", "forms"))
        # One variable makes one point, at which the job halves the forms.
        forms = 2 * forms.sum(1, keepdims=True)
    squares = replace(job, ring=Floats(float), variables=1).bind(weights=weights, forms=forms)
    return np.sqrt(run.aside().execute(squares)[0, ::2])


class SubsetProgramme(Extraction):
    """Lemma 5.1: a table of subsets for each node. It never subtracts."""

    name = "subsets"

    def job(self, ring: Ring, graph: LevelledGraph) -> SubsetsJob:
        return SubsetsJob(ring=ring, starts=np.array([-1], np.int32), **graph.job_fields())

    def admit(self, run: Run, ring: Ring, graph: LevelledGraph, times: float = 1) -> None:
        run.admit(self.job(ring, graph), times)

    def evaluate(
        self, run: Run, ring: Ring, graph: LevelledGraph, weights: Array, forms: Array
    ) -> Result:
        return Result(fill_tables(run, self.job(ring, graph), weights, forms).reshape(-1))

    @staticmethod
    def is_modest(graph: LevelledGraph) -> bool:
        widest = int(np.diff(graph.layers[:, :2]).max())
        return widest * math.comb(graph.variables, graph.variables // 2) <= 1 << 24


def fill_tables(run: Run, job: SubsetsJob, weights: Array, forms: Array) -> Array:
    """(start, end, subset)"""
    target = job.ring.zeros((job.tasks, len(job.ends) * job.length))
    run.execute(job.bind(weights=weights, forms=forms, target=target))
    return target.reshape(job.tasks, len(job.ends), job.length)
