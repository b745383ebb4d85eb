"""Matrices as the counting problems take them: a dense batch, or one sparse matrix."""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import BudgetError, InputError, format_count
from ..limits import require_memory
from ..rings import Array, Numbers, as_numbers

MOST_DENSE_ENTRIES = 1 << 27
_LINE_BYTES, _STRUCTURE_BYTES = 64, 110  # for a row or a column; for an entry that is not zero


class Matrix(ABC):
    shape: tuple[int, int]
    numbers: Numbers
    items = 1

    @abstractmethod
    def dense(self) -> Numbers:
        """Return the entries as (item, row, column)."""

    @abstractmethod
    def sparse(self) -> "Sparse":
        """Return the entries of a single matrix that are not zero."""

    @abstractmethod
    def take(self, rows: Array, columns: Array) -> "Matrix": ...

    @abstractmethod
    def transposed(self) -> "Matrix": ...

    @abstractmethod
    def density(self) -> float: ...

    @abstractmethod
    def diagonal(self) -> Array:
        """Return the diagonals as (item, index)."""

    @abstractmethod
    def with_diagonal(self, diagonal: Array) -> "Matrix": ...

    @abstractmethod
    def with_numbers(self, numbers: Numbers) -> "Matrix": ...

    def is_mostly_full(self) -> bool:
        """Return whether every line is so full that no minor can split into blocks."""
        return False

    def select(self, items: Any) -> "Matrix":
        return self


class Dense(Matrix):
    def __init__(self, numbers: Numbers) -> None:
        self.numbers = numbers
        self.items, self.shape = len(numbers.array), numbers.array.shape[1:]

    def _with(self, array: Array) -> "Dense":
        return Dense(self.numbers.with_array(array))

    def dense(self) -> Numbers:
        return self.numbers

    def sparse(self) -> "Sparse":
        entries = int(np.count_nonzero(self.numbers.array[0]))
        require_memory("looking for structure in A", _STRUCTURE_BYTES * entries)
        rows, columns = np.nonzero(self.numbers.array[0])
        values = self.numbers.with_array(self.numbers.array[0, rows, columns])
        return Sparse(self.shape, rows, columns, values)

    def take(self, rows: Array, columns: Array) -> "Dense":
        return self._with(self.numbers.array[:, rows[:, None], columns])

    def transposed(self) -> "Dense":
        return self._with(self.numbers.array.swapaxes(1, 2))

    def density(self) -> float:
        return np.count_nonzero(self.numbers.array) / max(1, self.numbers.array.size)

    def is_mostly_full(self) -> bool:
        is_entry = self.numbers.array != 0
        least = min(is_entry.sum(axis).min(initial=max(self.shape)) for axis in (1, 2))
        return bool(least > max(self.shape) / 2 + 2)

    def diagonal(self) -> Array:
        return self.numbers.array.diagonal(0, 1, 2)

    def with_diagonal(self, diagonal: Array) -> "Dense":
        array, indices = self.numbers.array.copy(), np.arange(self.shape[0])
        array[:, indices, indices] = diagonal
        return self._with(array)

    def with_numbers(self, numbers: Numbers) -> "Dense":
        return Dense(numbers)

    def select(self, items: Any) -> "Dense":
        return self._with(self.numbers.array[items])


@dataclass(frozen=True, eq=False)
class Sparse(Matrix):
    shape: tuple[int, int]
    rows: Array
    columns: Array
    numbers: Numbers

    def dense(self) -> Numbers:
        if (size := math.prod(self.shape)) > MOST_DENSE_ENTRIES:
            raise BudgetError(
                f"{self.numbers.name} has {format_count(size)} entries once dense, above the limit "
                f'of {MOST_DENSE_ENTRIES:,}; method="auto" keeps it sparse'
            )
        array = np.zeros((1, *self.shape), self.numbers.array.dtype)
        array[0, self.rows, self.columns] = self.numbers.array
        return self.numbers.with_array(array)

    def sparse(self) -> "Sparse":
        return self

    def keep(self, entries: Array) -> "Sparse":
        values = self.numbers.with_array(self.numbers.array[entries])
        return Sparse(self.shape, self.rows[entries], self.columns[entries], values)

    def take(self, rows: Array, columns: Array) -> "Sparse":
        places = [np.full(size, -1) for size in self.shape]
        for place, kept in zip(places, (rows, columns), strict=True):
            place[kept] = np.arange(len(kept))
        moved = Sparse(
            (len(rows), len(columns)), places[0][self.rows], places[1][self.columns], self.numbers
        )
        return moved.keep((moved.rows >= 0) & (moved.columns >= 0))

    def transposed(self) -> "Sparse":
        return Sparse((self.shape[1], self.shape[0]), self.columns, self.rows, self.numbers)

    def density(self) -> float:
        return len(self.rows) / max(1, math.prod(self.shape))

    def diagonal(self) -> Array:
        diagonal = np.zeros((1, self.shape[0]), self.numbers.array.dtype)
        on_diagonal = self.keep(self.rows == self.columns)
        diagonal[0, on_diagonal.rows] = on_diagonal.numbers.array
        return diagonal

    def with_diagonal(self, diagonal: Array) -> "Sparse":
        rest, indices = self.keep(self.rows != self.columns), np.flatnonzero(diagonal[0])
        rows, columns = (np.concatenate([kept, indices]) for kept in (rest.rows, rest.columns))
        values = np.concatenate([rest.numbers.array, diagonal[0, indices]])
        return Sparse(self.shape, rows, columns, self.numbers.with_array(values))

    def with_numbers(self, numbers: Numbers) -> "Sparse":
        return Sparse(self.shape, self.rows, self.columns, numbers)

    def blocks(
        self, row_groups: Array, column_groups: Array
    ) -> Iterator[tuple["Sparse", Array, Array]]:
        """Yield each group's entries, rows and columns. Entries between groups are dropped."""
        inside = self.keep(row_groups[self.rows] == column_groups[self.columns])
        names = np.unique(np.concatenate([row_groups, column_groups]))
        members = (_members(g, names) for g in (row_groups, column_groups, row_groups[inside.rows]))
        for rows, columns, entries in zip(*members, strict=True):
            block = inside.keep(entries)
            places = np.searchsorted(rows, block.rows), np.searchsorted(columns, block.columns)
            yield Sparse((len(rows), len(columns)), *places, block.numbers), rows, columns


def _members(groups: Array, names: Array) -> list[Array]:
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.searchsorted(groups[order], names[1:]))


def as_matrix(value: Any) -> tuple[Matrix, tuple[int, ...], Numbers | None]:
    """Return the matrix, its batch's shape, and its numbers as given if they are still
    unchecked.
    """
    scipy_sparse = sys.modules.get("scipy.sparse")
    if scipy_sparse and scipy_sparse.issparse(value) and value.ndim == 2:
        require_memory("A", _LINE_BYTES * sum(value.shape))
        return _from_scipy(value), (), None
    given = as_numbers(value, "A").on_host()
    require_memory_if_broadcast(given)
    shape = (0, 0) if given.array.shape == (0,) else given.array.shape
    if len(shape) < 2:
        raise InputError(f"A has shape {shape}; it must be a matrix, or a batch of matrices")
    stacked = given.array.reshape(math.prod(shape[:-2]), *shape[-2:])
    return Dense(given.with_array(stacked)), shape[:-2], given


def require_memory_if_broadcast(numbers: Numbers) -> None:
    """Refuse a broadcast view, which takes no memory until it is used, if a copy would not fit."""
    if 0 in numbers.array.strides:
        require_memory(f"writing out {numbers.name}", 8 * numbers.array.size)


def _from_scipy(value: Any) -> Sparse:
    entries = value.tocoo(copy=True)
    entries.sum_duplicates()
    numbers = as_numbers(entries.data, "A")
    if numbers.is_float and not (finite := np.isfinite(entries.data)).all():
        bad = np.argmin(finite)
        raise InputError(
            f"A[{entries.row[bad]}, {entries.col[bad]}] = {entries.data[bad]}, but entries must be "
            "finite: replace each NaN and infinity"
        )
    matrix = Sparse(entries.shape, entries.row.astype(int), entries.col.astype(int), numbers)
    return matrix.keep(entries.data != 0)
