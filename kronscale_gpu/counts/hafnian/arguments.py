"""A hafnian's matrix, loops and patterns, checked, and the problems that they pose."""

import math
from typing import Any

import numpy as np

from ...engine import Request
from ...errors import InputError, brief
from ...rings import Array, Numbers, as_numbers, choose_domain
from ...rings.joining import alike
from ..matrices import Dense, as_matrix
from ..patterns import (
    Selection,
    batch_shape,
    combination,
    flattened,
    most_copies,
    multiplicities,
    owners,
    submatrices,
)
from ..problem import Problem
from .problem import Hafnians, with_loops
from .symmetry import require_symmetric


class Arguments:
    """`loops` is (its own item, index), of the matrix's kind of number."""

    def __init__(self, A: Any, loop: Any, repeats: Any, loops: Any, ring: Any) -> None:
        if np.ndim(loop) or loop not in (True, False):
            raise InputError(
                f"loop={brief(loop)}, but it must be True or False; pass repeats= or loops="
            )
        self.matrix, self._own_shape, self.given = as_matrix(A)
        self.size, width = self.matrix.shape
        if self.size != width:
            shape = self._own_shape + self.matrix.shape
            raise InputError(f"A has shape {shape}, but a hafnian needs a square matrix")
        if self.given:
            self.given.require_finite()
        weights = None if loops is None else _loop_weights(loops, self.size)
        self._loops_shape = weights.array.shape[:-1] if weights else ()
        self.repeats = multiplicities(repeats, "repeats", self.size)
        self.shape = batch_shape(
            A=self._own_shape, repeats=self.repeats.shape[:-1], loops=self._loops_shape
        )
        self.loop, self.order = bool(loop or weights), most_copies(self.repeats)
        domain = choose_domain([self.matrix.numbers, *filter(None, [weights])], ring)
        require_symmetric(self.matrix, self.given, weights, domain)
        self.loops: Array | None = None
        if weights:
            numbers, weights = alike(self.matrix.numbers, weights)
            self.matrix, self.given = self.matrix.with_numbers(numbers), None
            self.loops = weights.array.reshape(math.prod(self._loops_shape), self.size)

    def values(self, request: Request) -> Problem:
        if self.repeats.ndim == 1 and self.shape == self._own_shape:
            return Hafnians(self.matrix, self.repeats, self.loop, self.loops_by_item())
        repeats = self.patterns(request, 1)
        return self.weighted(request, np.ones((len(repeats), 1, 1), int), repeats)

    def loops_by_item(self) -> Array | None:
        return None if self.loops is None else self.loops[owners(self._loops_shape, self.shape)]

    def patterns(self, request: Request, terms: int) -> Array:
        """(item, index), for so many terms an item."""
        return flattened(request, self.repeats, self.shape, terms)

    def weighted(self, request: Request, weights: Array, repeats: Array) -> Problem:
        """The sums of hafnians of (item, value, term) patterns, each times its weight."""
        numbers, matrices = self.matrix.dense(), owners(self._own_shape, self.shape)
        loops = self.loops_by_item()

        def part(items: Array, own: Selection) -> Problem:
            picked = submatrices(numbers, matrices[items], own, own)
            picked_loops = None if loops is None else loops[items[:, None], own.indices]
            return Hafnians(Dense(picked), own.copies, self.loop, picked_loops)

        indices = np.arange(self.size)
        lower = np.maximum.outer(indices, indices), np.minimum.outer(indices, indices)
        numbers = numbers.with_array(numbers.array[:, *lower])  # a selection may reorder them
        return combination(request, with_loops(numbers, self.loops), weights, [repeats], part)


def _loop_weights(value: Any, size: int) -> Numbers:
    numbers = as_numbers(value, "loops").on_host()
    if numbers.array.shape[-1:] != (size,):
        raise InputError(f"loops={brief(value)}, but it must list {size} weights, one an index")
    numbers.require_finite()
    return numbers
