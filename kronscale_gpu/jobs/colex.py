"""Sets of one size in colex order, which is how every table is indexed."""

import math
from functools import cache

import numpy as np

from ..rings import Array


@cache
def binomial_table() -> Array:
    return np.array([[math.comb(n, k) for k in range(64)] for n in range(64)], np.int64)


def masks_of_size(elements: int, size: int) -> Array:
    masks = np.zeros(1, np.int64)
    for count in range(1, size + 1):
        # The sets below an element are a prefix of those with one member fewer.
        tops = range(count - 1, elements - size + count)
        masks = np.concatenate([masks[: math.comb(top, count - 1)] | 1 << top for top in tops])
    return masks
