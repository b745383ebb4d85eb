"""A permanent's matrix and patterns, checked, and the problems that they pose."""

from typing import Any

import numpy as np

from ...engine import Request
from ...rings import Array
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
from .problem import Permanents


class Arguments:
    def __init__(self, A: Any, rows: Any, cols: Any) -> None:
        self.matrix, self._own_shape, self.given = as_matrix(A)
        self.rows = multiplicities(rows, "rows", self.matrix.shape[0])
        self.columns = multiplicities(cols, "cols", self.matrix.shape[1])
        self.is_one_pattern = self.rows.ndim == self.columns.ndim == 1
        self.shape = batch_shape(
            A=self._own_shape, rows=self.rows.shape[:-1], cols=self.columns.shape[:-1]
        )
        self.height, self.width = most_copies(self.rows), most_copies(self.columns)

    def require_finite(self) -> None:
        if self.given:
            self.given.require_finite()

    def values(self, request: Request) -> Problem:
        if not (self.is_one_pattern and self.rows.all() and self.columns.all()):
            self.require_finite()  # an entry that is left out would not show in the value
        if self.is_one_pattern:
            return Permanents(self.matrix, self.rows, self.columns)
        rows, columns = self.patterns(request, 1)
        return self.weighted(request, np.ones((len(rows), 1), int), rows, columns)

    def patterns(self, request: Request, values: int) -> tuple[Array, Array]:
        """The rows' and the columns' as (item, index), for so many values an item."""
        return (
            flattened(request, self.rows, self.shape, values),
            flattened(request, self.columns, self.shape, values),
        )

    def weighted(self, request: Request, weights: Array, rows: Array, columns: Array) -> Problem:
        """The permanents of (item, value) patterns, each times its weight."""
        numbers, matrices = self.matrix.dense(), owners(self._own_shape, self.shape)

        def part(items: Array, down: Selection, across: Selection) -> Problem:
            picked = submatrices(numbers, matrices[items], down, across)
            return Permanents(Dense(picked), down.copies, across.copies)

        return combination(request, numbers, weights[..., None], [rows, columns], part)
