"""The factors of a Kronecker product as users give them, and what their entries show."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...caching import cached_property
from ...errors import InputError
from ...rings import Array, BinaryField, Numbers, Ring, as_array, as_numbers, on_host
from ...rings.reproducible import log2_magnitudes, log2_sums

_CHUNK = 1 << 15  # entries
_LEAST_SPARSE = 1 << 12  # entries; a smaller matrix is as quick when it is written out
_MOST_FILL = 1 / 8  # of a matrix that is kept sparse
_ENTRY_BYTES = 64  # at most, to compress an entry and to estimate its errors
_FEW = 256  # entries, which Python adds up sooner than numpy starts


@dataclass(frozen=True, eq=False)
class Factor:
    """A matrix. If it is sparse, `numbers` holds only the entries of its compressed rows."""

    numbers: Numbers
    shape: tuple[int, int]
    starts: Array | None = None
    indices: Array | None = None

    @property
    def is_sparse(self) -> bool:
        return self.starts is not None

    @cached_property
    def is_identity(self) -> bool:
        (rows, columns), entries = self.shape, self.numbers.array
        if rows != columns or not entries.size or entries.flat[0] != 1:
            return False
        if self.starts is not None and self.indices is not None:
            is_diagonal = np.array_equal(self.indices, np.arange(rows))
            return is_diagonal and bool((np.diff(self.starts) == 1).all() and (entries == 1).all())
        return bool((entries.diagonal() == 1).all()) and np.count_nonzero(entries) == rows

    @cached_property
    def log2_norm(self) -> float:
        """The logarithm of the largest sum of absolute values along a row."""
        if self.starts is None:
            return log2_norm(self.numbers, 1)
        rows = np.arange(self.shape[0]).repeat(np.diff(self.starts))
        return float(log2_sums(log2_magnitudes(self.numbers.array), rows, self.shape[0]).max())

    @cached_property
    def integer_norm(self) -> int:
        """A bound on that sum for integers, which is exact for a small matrix."""
        if not self.is_sparse and self.numbers.size <= _FEW:
            return max((sum(map(abs, row)) for row in self.numbers.array.tolist()), default=0)
        return integer_above(self.log2_norm)

    def over(self, ring: Ring) -> Array:
        """Return the entries in the ring."""
        return ring.encode(without_signs(self.numbers, ring))

    def stand_in(self, entries: Array) -> Array:
        """Return a matrix of floats from which the errors of these entries can be estimated."""
        if self.starts is None:
            return entries
        sizes = abs(entries[entries != 0])
        row = np.full((1, max(2, np.diff(self.starts).max())), sizes.max(initial=0))
        row[0, 0] = sizes.min(initial=row[0, 0])
        return row

    def compressed(self, room_bytes: int) -> Self:
        """Return a large matrix in compressed rows, if few of its entries are not zero."""
        matrix = self.numbers.array
        if self.is_sparse or matrix.size < _CHUNK:
            return self
        for part in (matrix[::16], matrix):  # A sample rules out most dense ones.
            if np.count_nonzero(part) > min(_MOST_FILL * part.size, room_bytes / _ENTRY_BYTES):
                return self
        self.numbers.require_finite()  # while an entry can still be named by its place
        rows, columns = np.nonzero(matrix)
        starts = np.searchsorted(rows, np.arange(len(matrix) + 1))
        numbers = replace(self.numbers, array=matrix[rows, columns])
        return replace(self, numbers=numbers, starts=starts, indices=np.ascontiguousarray(columns))


def read_factors(factors: Any) -> list[Factor]:
    """Read a list or a stack of matrices. One that is given several times is read once."""
    if not hasattr(factors, "__iter__"):
        factors = as_array(factors, "factors")
        if factors is None or not factors.ndim:
            raise InputError("factors must be a list of matrices")
    listed, known = list(factors), dict[int, Factor]()
    for number, value in enumerate(listed):
        if id(value) not in known:
            known[id(value)] = _read_factor(value, f"factors[{number}]")
    return [known[id(value)] for value in listed]


def _read_factor(value: Any, name: str) -> Factor:
    if hasattr(value, "tocsr") and value.ndim == 2:
        size = math.prod(value.shape)
        if size >= _LEAST_SPARSE and value.nnz <= _MOST_FILL * size:
            rows = value.tocsr(copy=True)
            try:
                rows.check_format()
            except ValueError as error:
                raise InputError(f"{name} is no valid sparse matrix: {error}") from None
            rows.sum_duplicates()
            places = (array.astype(np.int64) for array in (rows.indptr, rows.indices))
            return Factor(as_numbers(rows.data, f"{name}.data"), rows.shape, *places)
    matrix = as_matrix(value, name).on_host()
    return Factor(matrix, matrix.array.shape)


def as_matrix(value: Any, name: str) -> Numbers:
    matrix = as_numbers(value, name)
    if matrix.array.ndim != 2:
        raise InputError(f"{name} has shape {matrix.array.shape}; it must be a matrix")
    return matrix


def without_signs(numbers: Numbers, ring: Ring) -> Numbers:
    """Drop the signs of a factor's integers in characteristic 2, where -a is a."""
    if not (isinstance(ring, BinaryField) and numbers.kind == "integer" and numbers.size):
        return numbers
    array = on_host(numbers.array)
    return replace(numbers, array=abs(array.astype(object))) if array.min() < 0 else numbers


def integer_above(log2_size: float) -> int:
    """Return an integer that is no less than a number, from a logarithm that may be rounded."""
    if log2_size < 1000:
        return math.floor(2**log2_size * (1 + 1e-9))
    return 1 << math.ceil(log2_size + 1)


def log2_norm(matrix: Numbers, axis: int) -> float:
    """Return log2 of the largest sum of absolute values along the axis."""
    lines, largest = np.moveaxis(on_host(matrix.array), axis, 1), -math.inf
    step = max(1, _CHUNK // max(1, lines.shape[1]))
    for first in range(0, len(lines), step):
        logs = log2_magnitudes(lines[first : first + step])
        groups = np.arange(len(logs)).repeat(logs.shape[1])
        largest = max(largest, log2_sums(logs.ravel(), groups, len(logs)).max())
    return largest
