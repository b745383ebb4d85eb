"""A method: one way to compute a problem's value in any ring. Some are made of others."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce

from ..backends.job import Job
from ..engine import Request, Result, Session, Step
from ..rings import Ring
from ..rings.reproducible import log2
from .problem import Problem

WORD_PRIME_BITS = 31  # Primes of this size are multiplied in 32-bit words.
MODEL_RATE = 1.6e10  # operations a second. Methods are chosen by it, alike on every machine.


class Method(ABC):
    denominator = 1  # an exact result's primes must not divide it
    prime_bits = WORD_PRIME_BITS
    spreads_nan = False  # whether an entry that is not finite always shows in the value
    sizing: Sequence[Step] = ()  # tables that bound the value, for `sized` to run

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def model_seconds(self, ring: Ring) -> float:
        return 0.0

    def sized(self, session: Session) -> "Method":
        """Run the method's `sizing`, which `log2_bound` needs, and return what it has become."""
        return self

    def log2_bound(self) -> float:
        return self.problem.log2_bound()

    @abstractmethod
    def step(self, request: Request, rings: Sequence[Ring]) -> Step:
        """Return a step that gives a Result in each ring, with a value for each item."""


def model_seconds(job: Job) -> float:
    return job.operations * job.cost / MODEL_RATE


class Constant(Method):
    def __init__(self, problem: Problem, value: int) -> None:
        self.problem, self.value = problem, value

    def log2_bound(self) -> float:
        return log2(max(1, self.value))

    def step(self, request: Request, rings: Sequence[Ring]) -> Step:
        def action(session: Session) -> list[Result]:
            return [Result(ring.lift([self.value]).repeat(self.problem.items)) for ring in rings]

        return Step("a value that the structure gives", action)


class Compound(Method):
    def __init__(self, problem: Problem, parts: Sequence[Method]) -> None:
        self.problem, self.parts = problem, parts
        self.prime_bits = min(part.prime_bits for part in parts)
        self.denominator = math.lcm(*(part.denominator for part in parts))
        self.sizing = [step for part in parts for step in part.sizing]

    def model_seconds(self, ring: Ring) -> float:
        return sum(part.model_seconds(ring) for part in self.parts)

    def sized(self, session: Session) -> Method:
        return type(self)(self.problem, [part.sized(session) for part in self.parts])

    def _combined_step(
        self,
        request: Request,
        rings: Sequence[Ring],
        name: str,
        combine: Callable[[Ring, Sequence[Result]], Result],
    ) -> Step:
        steps = [part.step(request, rings) for part in self.parts]

        def action(session: Session) -> list[Result]:
            by_ring = zip(*map(session.run, steps), strict=True)
            return list(map(combine, rings, by_ring))

        return Step(name, action, steps, seconds=5e-5 * len(steps) * len(rings))


class Stack(Compound):
    """A batch whose items each have their own method."""

    def log2_bound(self) -> float:
        return max(part.log2_bound() for part in self.parts)

    def step(self, request: Request, rings: Sequence[Ring]) -> Step:
        name = f"a batch of {len(self.parts):,}"
        return self._combined_step(request, rings, name, lambda _, items: Result.concatenate(items))


class Product(Compound):
    def log2_bound(self) -> float:
        return math.fsum(part.log2_bound() for part in self.parts)

    def step(self, request: Request, rings: Sequence[Ring]) -> Step:
        def product(ring: Ring, factors: Sequence[Result]) -> Result:
            return reduce(lambda a, b: a.times(ring, b), factors)

        return self._combined_step(request, rings, self.name, product)

    @property
    def name(self) -> str:
        return f"a product of {len(self.parts):,} components"
