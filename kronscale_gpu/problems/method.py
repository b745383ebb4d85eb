"""A counting problem, and a method: one way to compute its value in any ring."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backends.jobs import Job
from ..circuits.levelled import LabelledGraph
from ..engine import Result, Run
from ..rings import Array, Numbers, Ring
from ..rings.floats import times_power_of_two
from .cover import Cover

MODEL_RATE = 1.6e10  # operations a second. Methods are chosen by it, alike on every machine.


class Count(NamedTuple):
    """A value for each item. Floats and their errors are to be multiplied by 2^exponents."""

    values: Array
    errors: Array
    exponents: Array

    @classmethod
    def of(cls, result: Result, exponents: Any = 0) -> "Count":
        values = result.values
        errors = np.zeros(len(values)) if result.errors is None else result.errors
        return cls(values, errors, np.zeros(len(values), np.int64) + exponents)

    def normalised(self) -> "Count":
        """With floats near 1, so that they can be multiplied."""
        shifts = np.frexp(np.maximum(abs(self.values), self.errors))[1]
        scaled = (times_power_of_two(part, -shifts) for part in (self.values, self.errors))
        return Count(next(scaled), next(scaled), self.exponents + shifts)

    def update(self, items: Any, better: "Count") -> None:
        for own, new in zip(self, better, strict=True):
            own[items] = new


class Problem(ABC):
    """A polynomial in `numbers` of at most the given degree, for each of a batch of items."""

    numbers: Numbers
    degree: int
    variables: int  # of its levelled graph
    items = 1

    @abstractmethod
    def identity(self) -> Any:
        """For a checkpoint."""

    def known_value(self) -> int | None:
        """If the sizes alone settle it."""
        return None

    @abstractmethod
    def log2_bound(self) -> float:
        """Proven, on the size of every item's value."""

    @abstractmethod
    def sieve(self) -> "Method": ...

    @abstractmethod
    def graph(self) -> LabelledGraph: ...

    def graph_values(self) -> Numbers:
        """(item, label - 2)"""
        return self.numbers.with_array(self.numbers.array.reshape(1, -1))

    @abstractmethod
    def cover(self) -> Cover:
        """Of a single item."""

    def select(self, items: Any) -> "Problem":
        return self

    def balanced(self) -> tuple["Problem", Array]:
        """The same floats on an even scale, and the power of two by which each value shrank."""
        return self, np.zeros(self.items, np.int64)

    def is_dense(self) -> bool:
        """Whether a look at its structure would be wasted."""
        return False

    def factors(self, merge_below: int) -> Sequence["Problem"] | None:
        """Independent parts, or None if the value is zero. Those below the order may be merged."""
        return [self]


class Method(ABC):
    name = "auto"
    denominator = 1  # an exact result's primes must not divide it
    prime_bits = 31
    spreads_nan = False  # whether an entry that is not finite always shows in the value

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def seconds(self, ring: Ring) -> float:
        """By the model."""
        return 0.0

    def admit(self, run: Run, ring: Ring) -> None:  # noqa: B027
        """Refuses work that would pass the budgets."""

    def log2_bound(self, run: Run) -> float:
        return self.problem.log2_bound()

    @abstractmethod
    def compute(self, run: Run, ring: Ring) -> Count: ...


def job_seconds(job: Job) -> float:
    return job.operations * job.cost / MODEL_RATE


class Constant(Method):
    def __init__(self, problem: Problem, value: int) -> None:
        self.problem, self.value = problem, value

    def log2_bound(self, run: Run) -> float:
        return 0.0

    def compute(self, run: Run, ring: Ring) -> Count:
        return Count.of(Result(ring.lift(np.full(self.problem.items, self.value))))


class _Compound(Method):
    def __init__(self, problem: Problem, parts: Sequence[Method]) -> None:
        self.problem, self.parts = problem, parts
        self.prime_bits = min(part.prime_bits for part in parts)

    def seconds(self, ring: Ring) -> float:
        return sum(part.seconds(ring) for part in self.parts)

    def admit(self, run: Run, ring: Ring) -> None:
        for part in sorted(self.parts, key=lambda part: part.seconds(ring)):
            part.admit(run, ring)

    def counts(self, run: Run, ring: Ring) -> list[Count]:
        counts = []
        for part in self.parts:
            part.admit(run, ring)
            run.note(part.name)
            counts.append(part.compute(run, ring))
        return counts


class Stack(_Compound):
    """A batch whose items each have their own method."""

    def log2_bound(self, run: Run) -> float:
        return max(part.log2_bound(run) for part in self.parts)

    def compute(self, run: Run, ring: Ring) -> Count:
        return Count(*map(np.concatenate, zip(*self.counts(run, ring), strict=True)))


class Product(_Compound):
    def log2_bound(self, run: Run) -> float:
        return math.fsum(part.log2_bound(run) for part in self.parts)

    def compute(self, run: Run, ring: Ring) -> Count:
        total = Count.of(Result(ring.lift([1])))
        with np.errstate(all="ignore"):
            for count in self.counts(run, ring):
                if ring.is_exact:
                    total = total._replace(values=ring.mul(total.values, count.values))
                    continue
                a, b = total.normalised(), count.normalised()
                errors = a.errors * (abs(b.values) + b.errors) + abs(a.values) * b.errors
                total = Count(a.values * b.values, errors, a.exponents + b.exponents)
        return total
