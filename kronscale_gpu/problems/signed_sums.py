"""Methods that add terms of both signs, and so need their floats on an even scale."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from ..circuits.extraction import Extraction
from ..circuits.levelled import LabelledGraph, value_table
from ..engine import Result, Run
from ..engine.accuracy import relative_errors
from ..rings import Ring
from .method import MODEL_RATE, Count, Method, Problem

_BALANCE_SECONDS = 2e-3  # for one item; below this, balancing would cost more than a second try
_RETRY_ABOVE = 1e-12
_TINY = 1e-290  # an error this small may have underflowed


class SignedSum(Method):
    @abstractmethod
    def sums(self, run: Run, ring: Ring, problem: Problem) -> Result:
        """For this problem's items, or for some of them, rescaled."""

    def compute(self, run: Run, ring: Ring) -> Count:
        problem = self.problem
        if ring.is_exact:
            return Count.of(self.sums(run, ring, problem))
        if run.settings.shard or self.seconds(ring) > _BALANCE_SECONDS * problem.items:
            return self._balanced(run, ring, problem)
        count = Count.of(self.sums(run, ring, problem))
        is_good = (relative_errors(count.values, count.errors) < _RETRY_ABOVE) & (
            count.errors > _TINY
        )
        if len(doubtful := np.flatnonzero(~(is_good & np.isfinite(count.values)))):
            count.update(doubtful, self._balanced(run, ring, problem.select(doubtful)))
        return count

    def _balanced(self, run: Run, ring: Ring, problem: Problem) -> Count:
        run.begin_work()
        balanced, exponents = problem.balanced()
        return Count.of(self.sums(run, ring, balanced), exponents)


class OnGraph(SignedSum):
    """The generic sieve, or the paper's pipeline, on the problem's levelled graph."""

    def __init__(self, problem: Problem, extraction: Extraction) -> None:
        self.problem, self.extraction = problem, extraction
        self.name, self.denominator = extraction.name, extraction.denominator

    @cached_property
    def _labelled(self) -> LabelledGraph:
        return self.problem.graph()

    def seconds(self, ring: Ring) -> float:
        levels, edges = self.problem.variables, self.problem.numbers.array.size
        return 2.0 ** min(levels, 900) * 2 * levels * edges * ring.cost / MODEL_RATE

    def admit(self, run: Run, ring: Ring) -> None:
        self.extraction.require_feasible(run, ring, self.problem.variables)
        self.extraction.admit(run, ring, self._labelled.graph, self.problem.items)

    def sums(self, run: Run, ring: Ring, problem: Problem) -> Result:
        labelled, counts = self._labelled, []
        for values in ring.encode(problem.graph_values()):
            operands = labelled.operands(ring, value_table(ring, values))
            counts.append(Count.of(self.extraction.evaluate(run, ring, labelled.graph, *operands)))
        values, errors, _ = map(np.concatenate, zip(*counts, strict=True))
        return Result(values, errors)
