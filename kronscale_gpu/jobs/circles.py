"""The points of a sum over roots of unity, as in kernels/common/circles.h.

For f of degree sum(r), the mean of prod(roots) * f(x) over the points, times the scale, is prod(r!)
times the coefficient of x^r.
"""

import math

import numpy as np

from ..rings import Array

MOST_COPIES, MOST_INDICES = 170, 64  # the factorial is still a double


def point_count(copies: Array) -> int:
    """Count the points, for copies in rising order. The first index keeps the root 1."""
    return math.prod((copies[1:] + 1).tolist())


def points_at(copies: Array, numbers: Array) -> tuple[Array, Array]:
    """Return x as (point, index), and the product of each point's roots. Index 1 runs fastest."""
    orders = np.concatenate([[1], copies[1:] + 1])
    turns = numbers[:, None] // (np.cumprod(orders) // orders) % orders / orders
    roots = np.exp(2j * np.pi * turns)
    roots = np.where(4 * turns % 1, roots, roots.round())
    return roots * np.sqrt(copies), roots.prod(1)


def scale(copies: Array) -> float:
    """Return the factor of the mean over the points, which is infinite if it overflows."""
    return math.prod(math.factorial(r) / math.sqrt(r) ** r for r in copies.tolist())
