"""Restricting a decomposition to one group of blocks, and simplifying what is left."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ...engine.numberings import Numbering
from ...jobs.colex import Counts, masks_of_size
from ...rings import Array

Group = tuple[Counts, ...]


class Terms(NamedTuple):
    """The sum over r of coefficients[r] times the outer product of the sides' columns r."""

    sides: tuple[Array, ...]
    coefficients: list[Any]


class Restricted(NamedTuple):
    """Factors of shape (terms, subsets), and the number that multiplies their sum."""

    factors: tuple[Array, ...]
    scale: Any


def element_count(group: Group) -> int:
    return sum(map(sum, group))


def totals(group: Group) -> Counts:
    a, b, c = map(sum, zip(*group, strict=True))
    return a, b, c


def side_lengths(group: Group) -> list[int]:
    return [math.prod(math.comb(sum(block), block[side]) for block in group) for side in range(3)]


def side_masks(group: Group, side: int) -> Array:
    """List the group's subsets on one side. Its blocks lie in order, the last varying fastest."""
    masks, first = np.zeros(1, np.int64), 0
    for block in group:
        masks = (masks[:, None] | masks_of_size(sum(block), block[side]) << first).ravel()
        first += sum(block)
    return masks


def padded_masks(group: Group, d: int) -> list[Array]:
    """List the three sides' subsets, each filled up to d by fixed elements of its own."""
    result, first = [], element_count(group)
    for side in range(3):
        padding = d - sum(block[side] for block in group)
        result.append(side_masks(group, side) | ((1 << padding) - 1) << first)
        first += padding
    return result


def drop_vanishing(terms: Terms) -> Terms:
    alive = np.logical_and.reduce([(side != 0).any(0) for side in terms.sides])
    coefficients = [c for c, keep in zip(terms.coefficients, alive, strict=True) if keep]
    return Terms(tuple(side[:, alive] for side in terms.sides), coefficients)


def normalise(terms: Terms, numbering: Numbering) -> Terms:
    """Move each column's content into its coefficient, so that proportional columns are equal.

    Integer columns become primitive, which brings in no denominator.
    """
    sides, coefficients = [], terms.coefficients
    for side in terms.sides:
        columns = np.arange(side.shape[1])
        if side.dtype.kind in "fc":
            content = side[numbering.magnitudes(side).argmax(0), columns]
            sides.append(side / content)
        else:
            leading = side[(side != 0).argmax(0), columns]
            content = abs(np.gcd.reduce(side, 0)) * np.sign(leading)
            sides.append(side // content)
        coefficients = [c * k for c, k in zip(coefficients, content.tolist(), strict=True)]
    return Terms(tuple(sides), coefficients)


def simplify(terms: Terms, numbering: Numbering) -> Restricted:
    """Drop the terms that vanish, and merge those that are proportional."""
    terms = normalise(drop_vanishing(terms), numbering)
    merged: dict[tuple[Any, ...], tuple[int, Any]] = {}
    for index, column in enumerate(np.vstack(terms.sides).T.tolist()):
        first, coefficient = merged.get(key := tuple(column), (index, 0))
        merged[key] = first, coefficient + terms.coefficients[index]
    kept = [(index, coefficient) for index, coefficient in merged.values() if coefficient != 0]
    if not kept:
        return Restricted(tuple(np.zeros((1, len(side)), int) for side in terms.sides), 0)
    indices, coefficients = map(list, zip(*kept, strict=True))
    u, v, w = (side[:, indices].T for side in terms.sides)
    # The common part stays outside, so that the factors keep to 0 and +-1 where they can.
    if w.dtype.kind in "fc":
        scale = coefficients[numbering.magnitudes(np.array(coefficients)).argmax()]
        return Restricted((u, v, w * (np.array(coefficients) / scale)[:, None]), scale)
    scale = Fraction(
        math.gcd(*(c.numerator for c in coefficients)),
        math.lcm(*(c.denominator for c in coefficients)),
    )
    multiples = np.array([int(c / scale) for c in coefficients], object)
    return Restricted((u, v, narrowed(w * multiples[:, None])), scale)


def largest_term(restricted: Restricted) -> float:
    """Return the largest entry of any one term's tensor."""
    with np.errstate(all="ignore"):
        sizes = math.prod(abs(factor).max(1).astype(float) for factor in restricted.factors)
        return float(np.max(sizes) * abs(restricted.scale))


def narrowed(integers: Array) -> Array:
    """Convert Python integers to int64 if they are below 2^62."""
    fits = np.max(abs(integers), initial=0) < 2**62
    return integers.astype(np.int64) if fits else integers
