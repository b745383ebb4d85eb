"""A permanent's matrix and patterns, checked, and the values that are wanted of them."""

from typing import Any

import numpy as np

from ...engine import Request
from ...jobs.permanent_roots.job import Wanted
from ...rings import Array
from ..matrices import Dense, as_matrix
from ..patterns import (
    Batch,
    Selection,
    combination,
    largest,
    multiplicities,
    submatrices,
    totals,
    without,
)
from ..problem import Family, Problem
from .problem import Permanents


class Arguments:
    def __init__(self, A: Any, rows: Any, cols: Any) -> None:
        self.matrix, matrix_batch, self.given = as_matrix(A)
        self.rows = multiplicities(rows, "rows", self.matrix.shape[0])
        self.columns = multiplicities(cols, "cols", self.matrix.shape[1])
        self.batch = Batch(A=matrix_batch, rows=self.rows.shape[:-1], cols=self.columns.shape[:-1])
        self.heights, self.widths = totals(self.rows), totals(self.columns)
        self.height, self.width = largest(self.heights), largest(self.widths)

    def require_finite(self) -> None:
        if self.given:
            self.given.require_finite()

    def values(self, request: Request) -> Problem:
        if self.rows.ndim > 1 or self.columns.ndim > 1:
            return PermanentFamily(request, self, Wanted.VALUE)
        problem = Permanents(self.matrix, self.rows, self.columns)
        if sum(problem.matrix.shape) < sum(self.matrix.shape):
            self.require_finite()  # an entry that is left out would not show in the value
        return problem


class PermanentFamily(Family):
    def __init__(self, request: Request, arguments: Arguments, wanted: Wanted) -> None:
        arguments.require_finite()
        self.arguments, self.wanted, self.numbers = arguments, wanted, arguments.matrix.numbers
        self.outputs = wanted.outputs(*arguments.matrix.shape)
        self.items, self.degree = arguments.batch.items * self.outputs, arguments.height
        request.require_bytes(
            8 * (self.items + arguments.batch.items * sum(arguments.matrix.shape))
        )

    def identity(self) -> Any:
        arguments = self.arguments
        return (
            "permanent",
            self.wanted.name,
            vars(arguments.matrix),
            arguments.rows,
            arguments.columns,
        )

    def denominators(self) -> Array | None:
        if self.arguments.matrix.items == 1:
            return None
        return self.numbers.denominators(2)[self.arguments.batch.owners("A")].repeat(self.outputs)

    def density(self) -> float:
        return self.arguments.matrix.density()

    def is_irreducible(self) -> bool:
        arguments = self.arguments
        is_plain = (arguments.rows == 1).all() and (arguments.columns == 1).all()
        return bool(is_plain) and arguments.matrix.is_mostly_full()

    def separated(self, request: Request, items: Array | None) -> Problem:
        """Express each derivative as the ways to pick the copies that it matches, times a minor."""
        arguments, batch, shape = self.arguments, self.arguments.batch, self.arguments.matrix.shape
        items, places = batch.split(request, items, self.outputs, sum(shape))
        rows = batch.rows("rows", arguments.rows, items)
        columns = batch.rows("cols", arguments.columns, items)
        weights, every = np.ones(len(items), int), np.arange(len(items))
        i, j = np.divmod(places, max(1, shape[1]))
        if self.wanted == Wanted.MINORS:
            weights, columns = np.sign(columns[every, j]), without(columns, j)
        elif self.wanted == Wanted.GRADIENT:
            weights = rows[every, i] * columns[every, j]
            rows, columns = without(rows, i), without(columns, j)
        numbers, matrices = arguments.matrix.dense(), batch.owners("A", items)

        def part(values: Array, down: Selection, across: Selection) -> Problem:
            picked = submatrices(numbers, matrices[values], down, across)
            return Permanents(Dense(picked), down.copies, across.copies)

        return combination(request, numbers, weights[:, None], [rows, columns], part)
