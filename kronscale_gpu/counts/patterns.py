"""Patterns: how often each row, column or index of a matrix occurs.

Patterns that are equal once sorted make one batch of submatrices, for any method on any backend.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..engine import Request
from ..errors import InputError, brief
from ..rings import Array, Numbers, as_numbers
from ..tensors.operands import broadcast_shape
from .combination import Combination
from .matrices import require_memory_if_broadcast
from .problem import Problem

MOST_COPIES = 10_000
_BYTES_AN_ENTRY = 40  # of a pattern or a submatrix, with its temporaries


def multiplicities(value: Any, name: str, length: int) -> Array:
    """Check `rows`, `cols` or `repeats`, which has `length` counts along its last axis."""
    if value is None:
        return np.ones(length, int)
    numbers = as_numbers(value, name).on_host()
    require_memory_if_broadcast(numbers)
    counts = numbers.array
    if counts.shape[-1:] != (length,):
        raise InputError(f"{name}={brief(value)}, but it must list {length} multiplicities")
    if counts.dtype == int and counts.view(np.uint64).max(initial=0) <= MOST_COPIES:
        return counts  # a long batch is read just once
    with np.errstate(invalid="ignore"):
        is_bad = np.ones(counts.shape, bool) if numbers.kind == "complex" else counts % 1 != 0
        if is_bad.any() or (is_bad := (counts < 0) | (counts > MOST_COPIES)).any():
            raise InputError(
                f"{numbers.first(is_bad)}, but a multiplicity must be a whole number from 0 to "
                f"{MOST_COPIES:,}"
            )
    return counts.astype(int)


def totals(patterns: Array) -> Array:
    # `sum` is slow along a short axis, and `einsum` is slow to start.
    return np.einsum("...i->...", patterns) if patterns.ndim > 1 else np.add.reduce(patterns)


def largest(counts: Array) -> int:
    return int(counts.max(initial=0) if counts.ndim else counts)


class Batch:
    """The leading axes of the named arguments, broadcast together."""

    def __init__(self, **shapes: tuple[int, ...]) -> None:
        try:
            self.shape, self._shapes = broadcast_shape(*shapes.values()), shapes
        except ValueError:
            listed = " and ".join(f"{shape} for {name}" for name, shape in shapes.items() if shape)
            raise InputError(
                f"the batch axes are {listed}, but they must broadcast together"
            ) from None
        self.items = math.prod(self.shape)

    def owners(self, name: str, items: Array | slice = slice(None)) -> Array:
        """Map items of the whole batch to the items of one argument."""
        shape = self._shapes[name]
        return np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), self.shape).flat[items]

    def rows(self, name: str, array: Array, items: Array | None = None) -> Array:
        """Return an argument's last axis for `items`, or without them one row or all rows."""
        flat = array.reshape(math.prod(self._shapes[name]), array.shape[-1])
        if items is not None:
            return flat[self.owners(name, items)]
        return np.ascontiguousarray(
            flat if len(flat) in (1, self.items) else flat[self.owners(name)]
        )

    def split(
        self, request: Request, values: Array | None, each: int, length: int
    ) -> tuple[Array, Array]:
        """Return the item of each of `values`, or of all, and its number among the item's.

        Refuse them unless a pattern of `length` for each fits the memory.
        """
        count = self.items * each if values is None else len(values)
        request.require_bytes(_BYTES_AN_ENTRY * count * (length + 2))
        return np.divmod(np.arange(count) if values is None else values, max(1, each))


def without(patterns: Array, *struck: Array) -> Array:
    """Remove from each pattern one copy of its index in each of `struck`. Index -1 removes none."""
    return patterns - sum(indices[..., None] == np.arange(patterns.shape[-1]) for indices in struck)


class Selection(NamedTuple):
    """The rows, or the columns, of a batch of submatrices."""

    indices: Array  # (submatrix, place)
    copies: Array  # by place


def combination(
    request: Request,
    numbers: Numbers,
    weights: Array,
    sides: Sequence[Array],
    part: Callable[..., Problem],
) -> Problem:
    """Return weighted sums of submatrices' values. `weights` and the sides are (value, term).

    `part` gets the values that some submatrices are terms of, and a Selection for each side.
    """
    present, parts, entries = np.flatnonzero(weights), list[Problem](), 0
    terms, count = np.full(weights.size, -1), 0
    flat = [side.reshape(weights.size, side.shape[-1])[present] for side in sides]
    for members, selections in _like_patterns(flat):
        entries += selections[0].indices.size * len(selections[-1].copies)
        request.require_bytes(_BYTES_AN_ENTRY * entries)
        request.keep_time()
        parts.append(part(present[members] // weights.shape[1], *selections))
        terms[present[members]], count = count + np.arange(len(members)), count + len(members)
    if len(parts) == weights.shape[1] == 1 and (weights == 1).all():
        return parts[0]
    return Combination(numbers, parts, terms.reshape(weights.shape), weights)


def _like_patterns(sides: Sequence[Array]) -> Iterator[tuple[Array, list[Selection]]]:
    if not len(sides[0]):
        return
    orders = [np.argsort(side.astype(np.int16), 1, kind="stable") for side in sides]
    ranked = [np.take_along_axis(side, order, 1) for side, order in zip(sides, orders, strict=True)]
    keys = np.hstack([np.zeros((len(sides[0]), 1), int), *ranked]).astype(np.int16)
    by_key = np.lexsort(keys.T)
    starts = np.flatnonzero(np.diff(keys[by_key], axis=0).any(1)) + 1
    for members in np.split(by_key, starts):
        copies = [counts[members[0]] for counts in ranked]
        pairs = zip(orders, copies, strict=True)
        yield (
            members,
            [
                Selection(order[members][:, counts > 0], counts[counts > 0])
                for order, counts in pairs
            ],
        )


def submatrices(numbers: Numbers, items: Array, rows: Selection, columns: Selection) -> Numbers:
    picked = items[:, None, None], rows.indices[:, :, None], columns.indices[:, None, :]
    return numbers.with_array(numbers.array[picked])
