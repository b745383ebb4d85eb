"""Methods that add terms of both signs, and so need their floats on an even scale."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import singledispatch
from typing import Any

import numpy as np

from ..caching import cached_property
from ..circuits.extraction import Extraction, Sieve
from ..circuits.levelled import LabelledGraph, value_table
from ..engine import Request, Result, Session, Step
from ..engine.accuracy import relative_errors
from ..engine.domains import in_each_ring
from ..rings import Numbers, Ring
from .method import MODEL_RATE, Method
from .problem import Problem

_BALANCE_SECONDS = 2e-3  # for one item; below this, balancing would cost more than a second try
_RETRY_ABOVE = 1e-12
_TINY = 1e-290  # an error this small may have underflowed


class SignedSum(Method):
    @abstractmethod
    def pack(self, problem: Any) -> Any:
        """What `sums` takes, whatever the ring: of this problem, or of some items, rescaled."""

    @abstractmethod
    def sums(self, request: Request, ring: Ring, items: int) -> Step:
        """From a ring and so many packed items to their Result."""

    def step(self, request: Request, rings: Sequence[Ring]) -> Step:
        problem, ring = self.problem, rings[0]
        sums = self.sums(request, ring, problem.items)
        if ring.is_exact:
            each = in_each_ring(rings, sums)
            return Step("exactly", lambda session: session.run(each, self.pack(problem)), [each])
        if request.settings.shard or self.model_seconds(ring) > _BALANCE_SECONDS * problem.items:
            return self._balancing(ring, problem, sums).then(lambda result: [result])

        def action(session: Session) -> list[Result]:
            result = session.run(sums, ring, self.pack(problem)).filled()
            is_good = relative_errors(result, session.settings.atol) < _RETRY_ABOVE
            is_good &= result.errors > _TINY
            if len(doubtful := np.flatnonzero(~is_good)):
                again = self.sums(session, ring, len(doubtful))
                better = session.follow(self._balancing(ring, problem.select(doubtful), again))
                result = result.updated(doubtful, better)
            return [result]

        return Step("unscaled, and again balanced if in doubt", action, [sums])

    def _balancing(self, ring: Ring, problem: Problem, sums: Step) -> Step:
        def action(session: Session) -> Result:
            balanced, shifts = problem.balanced(session.numbering)
            session.record("scales", problem.identity(), shifts.entries)
            return session.run(sums, ring, self.pack(balanced)).shifted(shifts.values)

        entries = problem.numbers.array.size
        seconds, held_bytes = 3e-4 + 2e-7 * entries, 64 * entries
        return Step("balancing", action, [sums], seconds=seconds, held_bytes=held_bytes)


@singledispatch
def sieve_for(problem: Problem) -> Method:
    """A problem with a kernel of its own registers that."""
    return OnGraph(problem, Sieve())


class OnGraph(SignedSum):
    """The generic sieve, or the paper's pipeline, on the problem's levelled graph."""

    def __init__(self, problem: Problem, extraction: Extraction) -> None:
        self.problem, self.extraction = problem, extraction
        self.denominator = extraction.denominator

    @cached_property
    def _labelled(self) -> LabelledGraph:
        return self.problem.graph()

    def model_seconds(self, ring: Ring) -> float:
        levels, edges = self.problem.variables, self.problem.numbers.array.size
        return 2.0 ** min(levels, 900) * 2 * levels * edges * ring.cost / MODEL_RATE

    def pack(self, problem: Problem) -> Numbers:
        return problem.graph_values()

    def sums(self, request: Request, ring: Ring, items: int) -> Step:
        self.extraction.require_feasible(request, ring, self.problem.variables)
        labelled = self._labelled
        extract = self.extraction.step(request, ring, labelled.graph, labelled.form_density)
        extract = extract.repeated(items)

        def action(session: Session, ring: Ring, numbers: Numbers) -> Result:
            operands = (
                labelled.operands(ring, value_table(ring, row)) for row in ring.encode(numbers)
            )
            return Result.concatenate([session.run(extract, ring, *own) for own in operands])

        return Step("on the levelled graph", action, [extract], seconds=2e-4 * items)
