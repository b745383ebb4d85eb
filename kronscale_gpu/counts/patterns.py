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
from .problem import Problem

MOST_COPIES = 10_000
_BYTES_AN_ENTRY = 40  # of a pattern or a submatrix, with its temporaries


def multiplicities(value: Any, name: str, length: int) -> Array:
    """Along the last axis."""
    if value is None:
        return np.ones(length, int)
    numbers = as_numbers(value, name).on_host()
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


def most_copies(patterns: Array) -> int:
    return int(patterns.sum(-1).max(initial=0))


def batch_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """What the arguments' leading axes broadcast to."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = " and ".join(f"{shape} for {name}" for name, shape in shapes.items() if shape)
        raise InputError(f"the batch axes are {listed}, but they must broadcast together") from None


def owners(own: tuple[int, ...], shape: tuple[int, ...]) -> Array:
    """For each item of the whole batch, the item of an argument whose batch axes are `own`."""
    return np.broadcast_to(np.arange(math.prod(own)).reshape(own), shape).ravel()


def flattened(request: Request, patterns: Array, shape: tuple[int, ...], copies: int = 1) -> Array:
    """(item, index), if there is room for so many copies of it."""
    items, length = math.prod(shape), patterns.shape[-1]
    request.require_bytes(_BYTES_AN_ENTRY * items * max(1, copies) * (length + 1))
    return np.broadcast_to(patterns, (*shape, length)).reshape(items, length)


def without(patterns: Array, *struck: Array) -> Array:
    """(item, value, index): each value lacks one copy of its index in each of `struck`."""
    lacks = sum(own[:, None] == np.arange(patterns.shape[1]) for own in struck)
    return patterns[:, None] - lacks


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
    """The weights are (item, value, term), and each side has a pattern for each of them.

    `part` gets the items that some submatrices are cut from, and a Selection for each side.
    """
    present, parts, entries = np.flatnonzero(weights), list[Problem](), 0
    terms, count = np.full(weights.size, -1), 0
    flat = [side.reshape(weights.size, side.shape[-1])[present] for side in sides]
    for members, selections in _like_patterns(flat):
        entries += selections[0].indices.size * len(selections[-1].copies)
        request.require_bytes(_BYTES_AN_ENTRY * entries)
        request.keep_time()
        parts.append(part(present[members] // weights[0].size, *selections))
        terms[present[members]], count = count + np.arange(len(members)), count + len(members)
    shape = -1, weights.shape[2]
    if len(parts) == shape[1] == 1 and (weights == 1).all():
        return parts[0]
    return Combination(numbers, parts, terms.reshape(shape), weights.reshape(shape))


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
