"""Ways to extract, from a levelled graph, the coefficient of the product of all variables."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..engine import JobStep, Request, Result, Session, Step, scaled_sums
from ..errors import BudgetError
from ..jobs.levelled.job import LevelledJob
from ..jobs.subsets.job import SubsetsJob
from ..rings import Array, Floats, Ring
from .estimates import GraphErrors
from .levelled import LevelledGraph

MOST_VARIABLES = 63
_NUDGE, _LUCK = 2.0**-30, 16


class Extraction(ABC):
    name: str
    decomposition: Any = None
    denominator = 1  # an exact result's primes must not divide it
    identity: Any = None  # for a checkpoint

    def require_feasible(self, request: Request, ring: Ring, variables: int) -> None:
        """Refuse hopeless work before its graph is built."""
        least = 2.0 ** min(variables, 1000) * variables / (1e11 * request.threads)
        request.require_seconds(least, "at least")
        if variables > MOST_VARIABLES:
            raise BudgetError(
                f"{request.label} needs 2^{variables} points, above the limit of "
                f"2^{MOST_VARIABLES}; try a smaller instance or another method"
            )

    @abstractmethod
    def step(
        self, request: Request, ring: Ring, graph: LevelledGraph, form_density: float = 1
    ) -> Step:
        """Return a step from a ring, the weights and the forms to each output's coefficient."""


class Sieve(Extraction):
    """The sum over 2^n points, in memory that is linear in the graph."""

    name = "sieve"

    def step(
        self, request: Request, ring: Ring, graph: LevelledGraph, form_density: float = 1
    ) -> Step:
        sizes = LevelledJob(ring=ring, **graph.job_fields())
        points, lost = JobStep(sizes), GraphErrors(graph)

        def action(session: Session, ring: Ring, weights: Array, forms: Array) -> Result:
            job = sizes.over(ring).bind(weights=weights, forms=forms)
            result = scaled_sums(ring, session.execute(points, job).reshape(-1, 2), job.scale)
            return lost.added_to(session, ring, result, weights, forms)

        held_bytes = 3 * graph.form_count * graph.variables * ring.dtype.itemsize
        name = f"the sieve over {graph.variables} variables"
        return Step(name, action, [points], held_bytes=held_bytes, method=self.name)


class SubsetProgramme(Extraction):
    """The dynamic programme of Lemma 5.1, with a table for each node. It never subtracts."""

    name = "subsets"

    def __init__(self, is_auxiliary: bool = False) -> None:
        self._is_auxiliary = is_auxiliary

    def step(
        self, request: Request, ring: Ring, graph: LevelledGraph, form_density: float = 1
    ) -> Step:
        job = SubsetsJob(
            ring=ring,
            starts=np.array([-1], np.int32),
            form_density=form_density,
            **graph.job_fields(),
        )
        tables, lost = JobStep(job, self._is_auxiliary), GraphErrors(graph)

        def coefficients(session: Session, ring: Ring, weights: Array, forms: Array) -> Array:
            return fill_tables(session, tables, job.over(ring), weights, forms).reshape(-1)

        def action(session: Session, ring: Ring, weights: Array, forms: Array) -> Result:
            values = coefficients(session, ring, weights, forms)
            if not isinstance(ring, Floats):
                return Result(values)
            with np.errstate(all="ignore"):
                errors = ring.epsilon * (1 + graph.variables) * abs(values)
                if not (_is_positive(weights) and _is_positive(forms)):
                    moved = coefficients(session, ring, *_nudged(weights, forms)) - values
                    errors += _LUCK * ring.epsilon / _NUDGE * abs(moved)
            return Result(values, errors + lost.underflow(weights, forms))

        method = None if self._is_auxiliary else self.name
        runs = tables.repeated(1 if ring.is_exact else 1.5)  # floats of both signs take it twice
        return Step("the subset programme", action, [runs], method=method)

    @staticmethod
    def is_modest(graph: LevelledGraph) -> bool:
        widest = int(np.diff(graph.layers[:, :2]).max())
        return widest * math.comb(graph.variables, graph.variables // 2) <= 1 << 24


def _is_positive(values: Array) -> bool:
    return values.dtype.kind == "f" and bool((values >= 0).all())


def _nudged(*arrays: Array) -> list[Array]:
    """Perturb the operands at random. The result then moves as it does under rounding."""
    random = np.random.default_rng(0)
    return [array * (1 + _NUDGE * random.standard_normal(array.shape)) for array in arrays]


def fill_tables(
    session: Session, step: JobStep, job: SubsetsJob, weights: Array, forms: Array
) -> Array:
    """Run the subset programme, and return its tables as (start, end, subset)."""
    target = job.ring.zeros((job.tasks, len(job.ends) * job.length))
    session.execute(step, job.bind(weights=weights, forms=forms, target=target))
    return target.reshape(job.tasks, len(job.ends), job.length)
