"""Decompositions of P_d given by a formula.

Each, restricted to a group, is the same formula on the group's real elements: the padding only
repeats terms or removes them. So their matrices are never built, whatever d is.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ...jobs.colex import Counts, tripartition_count
from ...rings import Array
from .restriction import Group, Terms, element_count, side_masks, totals


class Formula(NamedTuple):
    rank: Callable[[Group], int]
    terms: Callable[[Group], Terms]
    denominator: int = 1


def _pratt_terms(group: Group) -> Terms:
    points = np.arange(2 ** (element_count(group) - 1))  # the elements whose sign is -1
    overlaps = [np.bitwise_count(side_masks(group, side)[:, None] & points) for side in range(3)]
    weights = Fraction(1, len(points)), Fraction(-1, len(points))
    return Terms(
        tuple(np.where(overlap % 2, -1, 1) for overlap in overlaps),
        [weights[point.bit_count() % 2] for point in points.tolist()],
    )


def _ryser_terms(group: Group) -> Terms:
    points = np.arange(2 ** element_count(group))  # the elements that are set to 0
    return Terms(
        tuple((side_masks(group, side)[:, None] & points == 0).astype(int) for side in range(3)),
        [(-1) ** point.bit_count() for point in points.tolist()],
    )


def _naive_terms(group: Group) -> Terms:
    a, b, c = (side_masks(group, side) for side in range(3))
    first, second = np.nonzero(a[:, None] & b == 0)
    chosen = a[first], b[second], (2 ** element_count(group) - 1) ^ a[first] ^ b[second]
    sides = [
        (masks[:, None] == parts).astype(int)
        for masks, parts in zip((a, b, c), chosen, strict=True)
    ]
    return Terms(tuple(sides), [1] * len(first))


def _centres(counts: Counts) -> list[int]:
    """Return three disjoint bitmasks: the first elements for x, the next for y, the last for z."""
    return [2**count - 1 << sum(counts[:side]) for side, count in enumerate(counts)]


def _ball(elements: int, radius: int) -> int:
    """Count the points whose Hamming distance from a centre is less than `radius`."""
    total, shell = 0, 1
    for distance in range(radius):
        total, shell = total + shell, shell * (elements - distance) // (distance + 1)
    return total


def _trimmed_terms(
    group: Group, free: int, slack: int, value: Callable[[int, Array], Array], scale: Any
) -> Terms:
    """Return a term for each subset of `free` elements that is not near a centre.

    A set's entry is value(its size, how many of its elements the point moves off the centre).
    docs/method.md derives this.
    """
    counts, points = totals(group), np.arange(2**free)
    centres = [centre % 2**free for centre in _centres(counts)]
    for count, centre in zip(counts, centres, strict=True):
        points = points[np.bitwise_count(points ^ centre).astype(int) >= count - slack]
    sides = []
    for side, centre in enumerate(centres):
        masks = side_masks(group, side)[:, None]
        moved = np.bitwise_count(masks & (points ^ centre)).astype(int)
        sides.append(
            np.where(np.bitwise_count(masks & centre) % 2, -1, 1) * value(counts[side], moved)
        )
    return Terms(tuple(sides), [scale * (-1) ** (free - p.bit_count()) for p in points.tolist()])


def _trimmed_rank(group: Group, free: int, slack: int) -> int:
    return 2**free - sum(_ball(free, count - slack) for count in totals(group))


def _trimmed_pratt_value(count: int, moved: Array) -> Array:
    return (moved == count - 1) + (count - 2) * (moved == count)


FORMULAS = {
    "trimmed_pratt": Formula(
        lambda group: _trimmed_rank(group, element_count(group) - 1, 1),
        lambda group: _trimmed_terms(
            group, element_count(group) - 1, 1, _trimmed_pratt_value, Fraction(1, 4)
        ),
        denominator=2,
    ),
    "trimmed_ryser": Formula(
        lambda group: _trimmed_rank(group, element_count(group), 0),
        lambda group: _trimmed_terms(group, element_count(group), 0, np.equal, 1),
    ),
    "pratt": Formula(lambda group: 2 ** (element_count(group) - 1), _pratt_terms, denominator=2),
    "ryser": Formula(lambda group: 2 ** element_count(group), _ryser_terms),
    "naive": Formula(
        lambda group: math.prod(tripartition_count(block) for block in group), _naive_terms
    ),
}
