"""Values that are sums of unlike counts: a batch of patterns, or a gradient's minors."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NoReturn

import numpy as np

from ..caching import cached_property
from ..engine import Request, Result, Step
from ..rings import Array, Numbers, Ring
from ..rings.reproducible import log2
from .method import Compound
from .problem import Problem


class Combination(Problem):
    """A problem whose item i is the sum over k of weights[i, k] times term number terms[i, k].

    The terms are the parts' items, one part after another. Number -1 is zero.
    """

    def __init__(
        self, numbers: Numbers, parts: Sequence[Problem], terms: Array, weights: Array
    ) -> None:
        self.numbers, self.parts, self.terms, self.weights = numbers, parts, terms, weights
        self.items, self.degree = len(terms), max((part.degree for part in parts), default=0)

    def identity(self) -> Any:
        return [part.identity() for part in self.parts], self.terms, self.weights

    def known_value(self) -> int | None:
        return None if self.parts else 0

    @cached_property
    def log2_weight(self) -> float:
        return float(log2(max(1, int(self.weights.sum(1).max()))))

    def log2_bound(self) -> float:
        return self.log2_weight + max(part.log2_bound() for part in self.parts)

    def select(self, items: Any) -> "Combination":
        terms = self.terms[items]
        kept = np.unique(terms[terms >= 0])
        starts = np.cumsum([0, *(part.items for part in self.parts)])
        by_part = zip(
            self.parts, starts, np.split(kept, kept.searchsorted(starts[1:])), strict=False
        )
        parts = [part.select(chosen - start) for part, start, chosen in by_part if len(chosen)]
        terms = np.where(terms < 0, -1, kept.searchsorted(terms))
        return Combination(self.numbers, parts, terms, self.weights[items])

    def vanishing(self, request: Request) -> Array:
        by_term = np.concatenate([*(part.vanishing(request) for part in self.parts), [True]])
        return by_term[self.terms].all(1)

    def graph(self) -> NoReturn:
        raise TypeError("each part has its own graph")

    def cover(self) -> NoReturn:
        raise TypeError("each part has its own cover")


class Combined(Compound):
    problem: Combination

    def log2_bound(self) -> float:
        return self.problem.log2_weight + max(part.log2_bound() for part in self.parts)

    def step(self, request: Request, rings: Sequence[Ring]) -> Step:
        name = f"{self.problem.items:,} values, from {len(self.parts):,} batch(es) of like patterns"
        return self._combined_step(request, rings, name, self._sums)

    def _sums(self, ring: Ring, parts: Sequence[Result]) -> Result:
        return weighted_sums(ring, parts, self.problem.terms, self.problem.weights)


def weighted_sums(ring: Ring, parts: Sequence[Result], terms: Array, weights: Array) -> Result:
    """Combine the parts' results, as `Combination` describes it."""
    every = Result.concatenate([*parts, Result(ring.zeros(1))])

    def weighted(terms: Array, weights: Array) -> Result:
        if weights.max() <= 1:
            return every.taken(terms)
        distinct, places = np.unique(weights, return_inverse=True)
        return every.taken(terms).times(ring, Result(ring.lift(distinct.tolist())[places]))

    return reduce(lambda a, b: a.plus(ring, b), map(weighted, terms.T, weights.T))
