"""A hafnian's matrix, loops and patterns, checked, and the problems that they pose."""

from typing import Any

import numpy as np

from ...engine import Request
from ...errors import InputError, brief, true_or_false
from ...limits import require_memory
from ...rings import Array, Numbers, as_numbers, choose_domain
from ...rings.joining import alike
from ..matrices import Dense, as_matrix, require_memory_if_broadcast
from ..patterns import Batch, Selection, combination, largest, multiplicities, submatrices, totals
from ..problem import Problem
from .problem import Hafnians, with_loops
from .symmetry import require_symmetric


class Arguments:
    """The checked arguments of a hafnian. `loops` has the matrix's kind of number."""

    def __init__(self, A: Any, loop: Any, repeats: Any, loops: Any, ring: Any) -> None:
        loop = true_or_false(loop, "loop", "; pass repeats= or loops=")
        self.matrix, self._matrix_batch, self.given = as_matrix(A)
        self.size, width = self.matrix.shape
        if self.size != width:
            shape = self._matrix_batch + self.matrix.shape
            raise InputError(f"A has shape {shape}, but a hafnian needs a square matrix")
        if self.given:
            require_memory("comparing A with its transpose", self.given.array.size)
            self.given.require_finite()
        weights = None if loops is None else _loop_weights(loops, self.size)
        self.repeats = multiplicities(repeats, "repeats", self.size)
        loops_shape = weights.array.shape[:-1] if weights else ()
        self.batch = Batch(A=self._matrix_batch, repeats=self.repeats.shape[:-1], loops=loops_shape)
        self.loop, self.order = bool(loop or weights), largest(totals(self.repeats))
        domain = choose_domain([self.matrix.numbers, *filter(None, [weights])], ring)
        require_symmetric(self.matrix, self.given, weights, domain)
        self.loops: Array | None = None
        if weights:
            numbers, weights = alike(self.matrix.numbers, weights)
            self.matrix, self.given = self.matrix.with_numbers(numbers), None
            self.loops = weights.array

    def values(self, request: Request) -> Problem:
        if one_pattern := self.one_pattern():
            return one_pattern
        items, _ = self.batch.split(request, None, 1, self.size)
        repeats = self.batch.rows("repeats", self.repeats, items)
        return self.weighted(request, items, np.ones((len(items), 1), int), repeats)

    def one_pattern(self) -> Hafnians | None:
        """Return the problem if there is just one pattern, and a matrix for each item."""
        if self.repeats.ndim > 1 or self.batch.shape != self._matrix_batch:
            return None
        loops = self._loops_of(np.arange(self.batch.items))
        return Hafnians(self.matrix, self.repeats, self.loop, loops)

    def _loops_of(self, items: Array) -> Array | None:
        return None if self.loops is None else self.batch.rows("loops", self.loops, items)

    def weighted(self, request: Request, items: Array, weights: Array, repeats: Array) -> Problem:
        """Return the problem of summing the hafnians of (value, term) patterns, times their
        weights.
        """
        numbers, matrices = self.matrix.dense(), self.batch.owners("A", items)
        loops = self._loops_of(items)

        def part(values: Array, selection: Selection) -> Problem:
            picked = submatrices(numbers, matrices[values], selection, selection)
            picked_loops = None if loops is None else loops[values[:, None], selection.indices]
            return Hafnians(Dense(picked), selection.copies, self.loop, picked_loops)

        indices = np.arange(self.size)
        lower = np.maximum.outer(indices, indices), np.minimum.outer(indices, indices)
        numbers = numbers.with_array(numbers.array[:, *lower])  # a selection may reorder them
        return combination(request, with_loops(numbers, self.loops), weights, [repeats], part)


def _loop_weights(value: Any, size: int) -> Numbers:
    numbers = as_numbers(value, "loops").on_host()
    if numbers.array.shape[-1:] != (size,):
        raise InputError(f"loops={brief(value)}, but it must list {size} weights, one an index")
    require_memory_if_broadcast(numbers)
    numbers.require_finite()
    return numbers
