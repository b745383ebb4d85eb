"""Decompositions of P_d given by a formula.

Each, restricted to a group, is the same formula on the group's real elements: the padding only
repeats terms or removes them. So their matrices are never built, whatever d is.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..subsets import tripartition_count
from .restriction import Group, Terms, element_count, side_masks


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
        (masks[:, None] == own).astype(int) for masks, own in zip((a, b, c), chosen, strict=True)
    ]
    return Terms(tuple(sides), [1] * len(first))


FORMULAS = {
    "pratt": Formula(lambda group: 2 ** (element_count(group) - 1), _pratt_terms, denominator=2),
    "ryser": Formula(lambda group: 2 ** element_count(group), _ryser_terms),
    "naive": Formula(
        lambda group: math.prod(tripartition_count(*block) for block in group), _naive_terms
    ),
}
