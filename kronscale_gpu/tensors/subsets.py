"""Sets as bitmasks in increasing order, which is colex order."""

import math
from typing import Any

import numpy as np

from ..engine import Request
from ..errors import whole_number
from ..jobs.colex import binomial_table, masks_of_size
from ..rings import Array

MOST_N = 21  # 3n elements fit the 63 bits of an int64


def subsets(n: int, **options: Any) -> Array:
    """The n-subsets of {0, ..., 3n - 1} as increasing bitmasks: the order of x, y and z.

    >>> subsets(1).tolist()
    [1, 2, 4]
    """
    n = whole_number(n, "n", most=MOST_N)
    Request(f"listing the subsets for n = {n}", options).require_bytes(24 * math.comb(3 * n, n))
    return masks_of_size(3 * n, n)


def colex_ranks(masks: Array, first: int = 0, before: Any = 0) -> Array:
    """Each set's place among those of its size.

    With `first` and `before`, the share of that place due to the elements from `first` up, which
    the masks then describe, when `before` members lie below them.
    """
    seen = np.broadcast_to(before, np.broadcast_shapes(np.shape(before), masks.shape))
    ranks = np.zeros(seen.shape, np.int64)
    for bit in range(int(masks.max(initial=0)).bit_length()):
        member = masks >> bit & 1
        seen = seen + member
        ranks += member * binomial_table()[first + bit, np.minimum(seen, 63)]
    return ranks


def tripartition_count(a: int, b: int, c: int) -> int:
    return math.comb(a + b + c, a) * math.comb(b + c, b)
