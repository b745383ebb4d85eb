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
from .combination import Combination
from .matrices import require_room_if_broadcast
from .problem import Problem

MOST_COPIES = 10_000
_BYTES_AN_ENTRY = 40  # of a pattern or a submatrix, with its temporaries


def multiplicities(value: Any, name: str, length: int) -> Array:
    """Along the last axis."""
    if value is None:
        return np.ones(length, int)
    numbers = as_numbers(value, name).on_host()
    require_room_if_broadcast(numbers)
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
    return np.einsum("...i->...", patterns)  # `sum` is slow along a short axis


class Batch:
    """The leading axes of the named arguments, broadcast together."""

    def __init__(self, **shapes: tuple[int, ...]) -> None:
        try:
            self.shape, self._shapes = np.broadcast_shapes(*shapes.values()), shapes
        except ValueError:
            listed = " and ".join(f"{shape} for {name}" for name, shape in shapes.items() if shape)
            raise InputError(
                f"the batch axes are {listed}, but they must broadcast together"
            ) from None
        self.items = math.prod(self.shape)

    def owners(self, name: str, items: Array | slice = slice(None)) -> Array:
        """For these items of the whole, the argument's own."""
        own = self._shapes[name]
        return np.broadcast_to(np.arange(math.prod(own)).reshape(own), self.shape).flat[items]

    def rows(self, name: str, array: Array, items: Array | None = None) -> Array:
        """An argument's last axis for these items. Without any: for all, or one row for all."""
        flat = array.reshape(math.prod(self._shapes[name]), array.shape[-1])
        if items is not None:
            return flat[self.owners(name, items)]
        return np.ascontiguousarray(
            flat if len(flat) in (1, self.items) else flat[self.owners(name)]
        )

    def split(
        self, request: Request, values: Array | None, each: int, length: int
    ) -> tuple[Array, Array]:
        """The item of each value, and its number among the item's, if there is room for a
        pattern of this length for each. None is every value."""
        count = self.items * each if values is None else len(values)
        request.require_bytes(_BYTES_AN_ENTRY * count * (length + 2))
        return np.divmod(np.arange(count) if values is None else values, max(1, each))


def without(patterns: Array, *struck: Array) -> Array:
    """Each pattern lacks one copy of its index in each of `struck`. Index -1 is none."""
    return patterns - sum(own[..., None] == np.arange(patterns.shape[-1]) for own in struck)


class Selection(NamedTuple):
    """One side of a batch of submatrices."""

    indices: Array  # (submatrix, place)
    copies: Array  # by place


def combination(
    request: Request,
    numbers: Numbers,
    weights: Array,
    sides: Sequence[Array],
    part: Callable[..., Problem],
) -> Problem:
    """The weights are (value, term), and each side has a pattern for each of them.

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
    ranked = [np.take_along_axis(side, own, 1) for side, own in zip(sides, orders, strict=True)]
    keys = np.hstack([np.zeros((len(sides[0]), 1), int), *ranked]).astype(np.int16)
    by_key = np.lexsort(keys.T)
    starts = np.flatnonzero(np.diff(keys[by_key], axis=0).any(1)) + 1
    for members in np.split(by_key, starts):
        copies = [own[members[0]] for own in ranked]
        pairs = zip(orders, copies, strict=True)
        yield members, [Selection(order[members][:, own > 0], own[own > 0]) for order, own in pairs]


def submatrices(numbers: Numbers, items: Array, rows: Selection, columns: Selection) -> Numbers:
    picked = items[:, None, None], rows.indices[:, :, None], columns.indices[:, None, :]
    return numbers.with_array(numbers.array[picked])
