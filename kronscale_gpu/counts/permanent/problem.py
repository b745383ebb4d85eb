"""A batch of permanents, as a counting problem."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...circuits.levelled import LabelledGraph
from ...circuits.matrix_graphs import permanent_graph
from ...engine import Request
from ...engine.numberings import Numbering
from ...graphs import structure
from ...rings import Array, Numbers
from ..balancing import Shifts, balance
from ..bounds import largest_entries, row_bounds
from ..cover import Cover
from ..matrices import Dense, Matrix
from ..problem import Problem
from ..reductions import irreducible_blocks, merge_small
from ..vanishing import lack_matchings


def point_count(copies: Sequence[int]) -> int:
    """Count the ways to choose how many of each line's copies are taken."""
    return math.prod([count + 1 for count in copies if count > 1]) << copies.count(1)


class Permanents(Problem):
    """A batch of permanents with positive multiplicities. The sieve goes over the rows."""

    def __init__(self, matrix: Matrix, rows: Array, columns: Array) -> None:
        down, across = rows.tolist(), columns.tolist()
        if 0 in down or 0 in across:
            matrix = matrix.take(np.flatnonzero(rows), np.flatnonzero(columns))
            rows, columns = rows[rows > 0], columns[columns > 0]
        height, width = sum(down), sum(across)
        if height > width or (height == width and point_count(down) > point_count(across)):
            matrix, rows, columns, height, width = matrix.transposed(), columns, rows, width, height
        self.matrix, self.rows, self.columns = matrix, rows, columns
        self.numbers, self.items = matrix.numbers, matrix.items
        self.degree = self.variables = height
        self.width, self.is_square = width, height == width
        self.is_plain = height + width == sum(matrix.shape)

    def identity(self) -> Any:
        return "permanent", vars(self.matrix), self.rows, self.columns

    def known_value(self) -> int | None:
        return None if self.degree else 1

    def log2_bound(self) -> float:
        rows, columns, logs = largest_entries(self.matrix)
        views = [(self.rows, rows, self.columns[columns]), (self.columns, columns, self.rows[rows])]
        is_simple = self.is_plain and self.is_square
        return min(
            math.fsum(row_bounds(len(counts), lines, logs, None if is_simple else copies) * counts)
            for counts, lines, copies in views[: 1 + self.is_square]
        )

    def graph(self) -> LabelledGraph:
        labels = 2 + np.arange(np.prod(self.matrix.shape)).reshape(self.matrix.shape)
        return permanent_graph(labels.repeat(self.rows, 0).repeat(self.columns, 1))

    def graph_values(self) -> Numbers:
        return self.numbers.with_array(self.matrix.dense().array.reshape(self.items, -1))

    def cover(self) -> Cover:
        entries, height = self.matrix.sparse(), len(self.rows)
        copies = np.concatenate([self.rows, self.columns])
        members = np.stack([entries.rows, height + entries.columns], 1).ravel()
        is_optional = (np.arange(len(copies)) >= height) & (not self.is_square)
        return Cover(
            copies, is_optional, np.arange(0, len(members) + 1, 2), members, entries.numbers
        )

    def select(self, items: Any) -> "Permanents":
        return Permanents(self.matrix.select(items), self.rows, self.columns)

    def balanced(self, numbering: Numbering) -> tuple[Problem, Shifts]:
        numbers = self.matrix.dense()
        shifts = balance(numbering, numbers, self.rows, self.columns)
        return Permanents(Dense(shifts.applied_to(numbers)), self.rows, self.columns), shifts

    def as_graphs(self, entries: Array, optional: Any) -> Array:
        """Return the lower triangles of matrices whose loop hafnians are these permanents.

        The columns come first, with the loop `optional` if there are more of them than rows.
        """
        width = self.width
        graphs = np.zeros((self.items, *[width + self.degree] * 2), entries.dtype)
        graphs[:, width:, :width] = entries.repeat(self.rows, 1).repeat(self.columns, 2)
        if not self.is_square:
            graphs[:, range(width), range(width)] = optional
        return graphs

    def vanishing(self, request: Request) -> Array:
        def edges() -> Array:
            return self.as_graphs(self.matrix.dense().array != 0, True)

        return lack_matchings(request, self.items, self.degree + self.width, edges)

    def denominators(self) -> Array | None:
        return self.numbers.denominators(2) if self.items > 1 else None

    def density(self) -> float:
        return self.matrix.density() if self.is_plain else 0

    def is_irreducible(self) -> bool:
        return self.is_plain and self.matrix.is_mostly_full()

    def factors(self, request: Request, merge_below: int) -> Sequence[Problem] | None:
        entries, height = self.matrix.sparse(), len(self.rows)
        if self.is_plain and self.is_square:
            if not (blocks := irreducible_blocks(request, entries)):
                return None
            groups = np.concatenate(blocks)
        else:
            groups = structure.components(
                sum(entries.shape), entries.rows, height + entries.columns
            )
        down, across = (
            np.bincount(side_groups, copies, groups.max() + 1)
            for side_groups, copies in (
                (groups[:height], self.rows),
                (groups[height:], self.columns),
            )
        )
        if (down > across).any():
            return None
        entries = entries.keep(groups[entries.rows] == groups[height + entries.columns])
        groups = merge_small(groups, down, merge_below)
        return [
            Permanents(block, self.rows[rows], self.columns[columns])
            for block, rows, columns in entries.blocks(groups[:height], groups[height:])
        ]
