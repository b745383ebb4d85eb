"""Sets of one size in colex order, which is how every table is indexed."""

import math
from functools import cache
from typing import Any

import numpy as np

from ..rings import Array

Counts = tuple[int, int, int]  # how many elements go to x, to y and to z


def splits_of(elements: int, most: int) -> list[Counts]:
    """List the ways to share out so many elements, with at most `most` for each side."""
    takes = range(min(elements, most) + 1)
    return [(a, b, elements - a - b) for a in takes for b in takes if elements - a - b in takes]


def tripartition_count(counts: Counts) -> int:
    return math.comb(sum(counts), counts[0]) * math.comb(counts[1] + counts[2], counts[1])


@cache
def binomial_table() -> Array:
    return np.array([[math.comb(n, k) for k in range(64)] for n in range(64)], np.int64)


def masks_of_size(elements: int, size: int) -> Array:
    return _few_masks(elements, size).copy() if elements <= 12 else _masks(elements, size)


def _masks(elements: int, size: int) -> Array:
    masks = np.zeros(1, np.int64)
    for count in range(1, size + 1):
        # The sets below an element are a prefix of those with one member fewer.
        tops = range(count - 1, elements - size + count)
        masks = np.concatenate([masks[: math.comb(top, count - 1)] | 1 << top for top in tops])
    return masks


_few_masks = cache(_masks)


def colex_ranks(masks: Array, first: int = 0, before: Any = 0) -> Array:
    """Return each set's place among those of its size.

    With `first` and `before`, the masks describe the elements from `first` up, and `before` members
    lie below them. The result is then those elements' share of the place.
    """
    seen = np.broadcast_to(before, np.broadcast_shapes(np.shape(before), masks.shape))
    ranks = np.zeros(seen.shape, np.int64)
    for bit in range(int(masks.max(initial=0)).bit_length()):
        member = masks >> bit & 1
        seen = seen + member
        ranks += member * binomial_table()[first + bit, np.minimum(seen, 63)]
    return ranks
