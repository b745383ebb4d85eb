"""Sets of one size in colex order, which is how every table is indexed."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from ..backends import native
from ..backends.interface import Batch
from ..rings import Array

Counts = tuple[int, int, int]  # how many elements go to x, to y and to z
Sizes = int | Counts  # of a tripartition's parts; n stands for (n, n, n), and is hashed as n

_MIRRORED_BYTES = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)], np.uint8)


def counts_of(sizes: Sizes) -> Counts:
    return sizes if isinstance(sizes, tuple) else (sizes, sizes, sizes)


def sizes_from(counts: Counts) -> Sizes:
    return counts[0] if len(set(counts)) == 1 else counts


def each_split(elements: int, most: Counts) -> Iterator[Counts]:
    """Yield the ways to share out so many elements, with at most `most` for each side."""
    for a in range(max(0, elements - most[1] - most[2]), min(elements, most[0]) + 1):
        for b in range(max(0, elements - a - most[2]), min(elements - a, most[1]) + 1):
            yield a, b, elements - a - b


def splits_of(elements: int, most: Sizes) -> list[Counts]:
    return list(each_split(elements, counts_of(most)))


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


def masks_between(size: int, start: int, stop: int) -> Array:
    """Return the sets at a run of places in colex order, whatever the number of elements."""
    if native.KERNELS is None:
        return masks_at(np.arange(start, stop), size)
    masks = np.empty(stop - start, np.int64)
    fields = {"binomials": binomial_table(), "size": size, "out": masks}
    native.run_routine("masks", "wrapping", fields, Batch(0, 1, start, stop))
    return masks


def mirrored(masks: Array, elements: int) -> Array:
    """Exchange each element i for elements - 1 - i."""
    flipped = _MIRRORED_BYTES[masks.view(np.uint8)].view(np.uint64).byteswap()
    return (flipped >> np.uint64(64 - elements)).view(np.int64)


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


def masks_at(ranks: Array, size: int) -> Array:
    """Return the sets of this size that have these places in colex order."""
    masks = np.zeros(ranks.shape, np.int64)
    for left in range(size, 0, -1):
        starts = binomial_table()[:, left]
        top = np.searchsorted(starts, ranks, "right") - 1
        masks, ranks = masks | 1 << top, ranks - starts[top]
    return masks
