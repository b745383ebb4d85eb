"""Methods that add terms of both signs, and so need their floats on an even scale."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

from ..caching import cached_property
from ..circuits.extraction import Extraction
from ..circuits.levelled import LabelledGraph, value_table
from ..engine import Request, Result, Session, Step
from ..engine.domains import in_each_ring
from ..rings import Numbers, Ring
from .method import MODEL_RATE, Method
from .problem import Problem


class SignedSum(Method):
    @abstractmethod
    def pack(self, problem: Any) -> Any:
        """Return the input of `sums` for this problem, or for some of its items rescaled."""

    @abstractmethod
    def sums(self, request: Request, ring: Ring, items: int) -> Step:
        """Return a step from a ring and so many packed items to their Result."""

    def step(self, request: Request, rings: Sequence[Ring]) -> Step:
        problem, ring = self.problem, rings[0]
        if not ring.is_exact:
            return self.balanced_step(request, ring, problem).then(lambda result: [result])
        each = in_each_ring(rings, self.sums(request, ring, problem.items))
        return Step("exactly", lambda session: session.run(each, self.pack(problem)), [each])

    def balanced_step(self, request: Request, ring: Ring, problem: Problem) -> Step:
        """Return the step that scales the floats of these items, and then sums."""
        sums = self.sums(request, ring, problem.items)

        def action(session: Session) -> Result:
            balanced, shifts = problem.balanced(session.numbering)
            session.record("scales", problem.identity(), shifts.entries)
            return session.run(sums, ring, self.pack(balanced)).shifted(shifts.values)

        entries = problem.numbers.array.size
        seconds, held_bytes = 3e-4 + 2e-7 * entries, 64 * entries
        return Step("balancing", action, [sums], seconds=seconds, held_bytes=held_bytes)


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
            return Result.concatenate(
                [session.run(extract, ring, *operand) for operand in operands]
            )

        return Step("on the levelled graph", action, [extract], seconds=2e-4 * items)
