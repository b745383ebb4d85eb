"""A batch of hafnians, as a counting problem."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...circuits.levelled import LabelledGraph
from ...circuits.matrix_graphs import hafnian_graph
from ...engine import Request
from ...engine.numberings import Numbering
from ...graphs import structure
from ...rings import Array, Numbers
from ...rings.reproducible import log2_add
from ..balancing import Shifts, balance_symmetric
from ..bounds import largest_entries, row_bounds
from ..cover import Cover
from ..matrices import Dense, Matrix, Sparse
from ..permanent.problem import Permanents
from ..problem import Problem
from ..reductions import merge_small, without_forbidden_edges
from ..vanishing import lack_matchings


class Hafnians(Problem):
    """A batch of hafnians with positive repeats. Only the lower triangle is read.

    `loops` is (item, index), if the loops do not weigh what the diagonal does.
    """

    def __init__(
        self, matrix: Matrix, repeats: Array, loop: bool, loops: Array | None = None
    ) -> None:
        if not repeats.all():
            kept = np.flatnonzero(repeats)
            matrix, loops = matrix.take(kept, kept), None if loops is None else loops[:, kept]
        self.repeats, self.order = repeats[repeats > 0], int(repeats.sum())
        self.is_plain = self.order == len(self.repeats)
        if loops is not None and self.is_plain:  # no pair of copies needs the diagonal
            matrix, loops = matrix.with_diagonal(loops), None
        self.matrix, self.loop, self.loops = matrix, loop, loops
        self.numbers, self.items = with_loops(matrix.numbers, loops), matrix.items
        self.degree = self.order if loop else self.order // 2
        self.variables = max(2, -(-self.order // 2))

    def identity(self) -> Any:
        return (
            "hafnian",
            vars(self.matrix),
            self.repeats,
            self.loop if self.loops is None else self.loops,
        )

    def known_value(self) -> int | None:
        if self.order % 2 and not self.loop:
            return 0
        return None if self.order else 1

    def expanded(self) -> Numbers:
        """Return the matrices without repeats, padded to two pairs or more by forced vertices."""
        matrices, spare = self.matrix.dense(), 2 * self.variables - self.order
        if self.is_plain and not spare:
            return matrices
        array = matrices.array.repeat(self.repeats, 1).repeat(self.repeats, 2)
        padded = np.zeros((self.items, *[self.order + spare] * 2), array.dtype)
        padded[:, : self.order, : self.order] = array
        if self.loops is not None:
            padded[:, range(self.order), range(self.order)] = self.loops.repeat(self.repeats, 1)
        added = np.arange(self.order, self.order + spare)
        padded[:, added, added if self.loop else added[::-1]] = 1
        return matrices.with_array(padded)

    def log2_bound(self) -> float:
        return math.fsum(self.log2_bounds_by_index() * self.repeats)

    def log2_bounds_by_index(self) -> Array:
        """Bound the value by haf(A)^2 <= per|A|, where each vertex may take its loop instead."""
        rows, columns, logs = largest_entries(self.matrix)
        loops = np.full(len(self.repeats), -np.inf)
        if self.loop:
            loops = self.numbers.with_array(self.loop_weights()).log2_sizes().max(0)
        below, on_diagonal = rows > columns, (rows == columns) & (self.repeats[rows] > 1)
        mirrored = [
            np.concatenate([a[below], b[below], a[on_diagonal]])
            for a, b in ((rows, columns), (columns, rows), (logs, logs))
        ]
        copies = None if self.is_plain else self.repeats[mirrored[1]]
        edges = row_bounds(len(self.repeats), mirrored[0], mirrored[2], copies)
        return log2_add(loops, edges / 2)

    def graph(self) -> LabelledGraph:
        is_present = (self.expanded().array != 0).any(0)
        labels = np.tril((2 + np.arange(is_present.size).reshape(is_present.shape)) * is_present)
        return hafnian_graph(np.maximum(labels, labels.T), self.loop)

    def graph_values(self) -> Numbers:
        return self.numbers.with_array(self.expanded().array.reshape(self.items, -1))

    def loop_weights(self) -> Array:
        return self.matrix.diagonal() if self.loops is None else self.loops

    def _looped(self) -> Array:
        """The indices of a single item that may take a loop."""
        return np.flatnonzero(self.loop & (self.loop_weights()[0] != 0))

    def _lower(self) -> Sparse:
        """The entries that can be part of a matching."""
        entries = self.matrix.sparse()
        is_useful = (entries.rows == entries.columns) & (
            (self.loop and self.loops is None) | (self.repeats[entries.rows] > 1)
        )
        return entries.keep((entries.rows > entries.columns) | is_useful)

    def cover(self) -> Cover:
        entries = self._lower()
        on_diagonal = entries.rows == entries.columns
        pairs = entries.keep(~on_diagonal | (self.repeats[entries.rows] > 1))
        looped = self._looped()
        members = np.concatenate([np.stack([pairs.rows, pairs.columns], 1).ravel(), looped])
        bounds = np.concatenate(
            [np.arange(0, 2 * len(pairs.rows), 2), np.arange(2 * len(pairs.rows), len(members) + 1)]
        )
        weights = self.numbers.with_array(
            np.concatenate([pairs.numbers.array, self.loop_weights()[0, looped]])
        )
        return Cover(self.repeats, np.zeros(len(self.repeats), bool), bounds, members, weights)

    def select(self, items: Any) -> "Hafnians":
        loops = None if self.loops is None else self.loops[items]
        return Hafnians(self.matrix.select(items), self.repeats, self.loop, loops)

    def balanced(self, numbering: Numbering) -> tuple[Problem, Shifts]:
        numbers, once = self.expanded(), np.ones(2 * self.variables, int)
        shifts = balance_symmetric(numbering, numbers, self.loop)
        return Hafnians(Dense(shifts.applied_to(numbers)), once, self.loop), shifts

    def vanishing(self, request: Request) -> Array:
        def edges() -> Array:
            is_edge = self.expanded().array != 0
            return is_edge if self.loop else is_edge & ~np.eye(is_edge.shape[1], dtype=bool)

        return lack_matchings(request, self.items, 2 * self.variables, edges)

    def denominators(self) -> Array | None:
        if self.items == 1:
            return None
        by_matrix = self.matrix.numbers.denominators(2)
        if self.loops is None:
            return by_matrix
        return np.lcm(by_matrix, self.numbers.with_array(self.loops).denominators(1))

    def density(self) -> float:
        return self.matrix.density() if self.is_plain else 0

    def is_irreducible(self) -> bool:
        return self.is_plain and self.matrix.is_mostly_full()

    def factors(self, request: Request, merge_below: int) -> Sequence[Problem] | None:
        entries, count = _mirrored(self._lower()), len(self.repeats)
        if self.is_plain:
            entries = without_forbidden_edges(entries)
        groups = structure.components(count, entries.rows, entries.columns)
        sides = structure.sides(count, entries.rows, entries.columns)
        if self.loops is not None:
            sides[np.isin(groups, groups[self._looped()])] = -1
        sizes = np.bincount(groups, self.repeats)
        surplus = np.bincount(groups, self.repeats * np.select([sides == 0, sides == 1], [1, -1]))
        if surplus.any() or (not self.loop and (sizes % 2).any()):
            return None
        groups = merge_small(groups, sizes, 2 * merge_below)
        parts: list[Problem] = []
        for block, vertices, _ in entries.blocks(groups, groups):
            repeats, vertex_sides = self.repeats[vertices], sides[vertices]
            if (vertex_sides < 0).any():
                loops = None if self.loops is None else self.loops[:, vertices]
                parts.append(Hafnians(block, repeats, self.loop, loops))
                continue
            left, right = np.flatnonzero(vertex_sides == 0), np.flatnonzero(vertex_sides == 1)
            bipartite = Permanents(block.take(left, right), repeats[left], repeats[right])
            if (factors := bipartite.factors(request, merge_below)) is None:
                return None
            parts += factors
        return parts


def with_loops(entries: Numbers, loops: Array | None) -> Numbers:
    """Return the entries and the loops together: every number that the value depends on."""
    if loops is None:
        return entries
    return entries.with_array(np.concatenate([entries.array.ravel(), loops.ravel()]))


def _mirrored(lower: Sparse) -> Sparse:
    upper = lower.keep(lower.rows != lower.columns)
    values = lower.numbers.with_array(np.concatenate([lower.numbers.array, upper.numbers.array]))
    ends = (
        np.concatenate(pair) for pair in ((lower.rows, upper.columns), (lower.columns, upper.rows))
    )
    return Sparse(lower.shape, next(ends), next(ends), values)
