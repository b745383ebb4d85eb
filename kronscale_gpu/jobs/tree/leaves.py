"""The lowest elements of a tree, whose partitions are summed one by one.

A leaf's tables of x, y and z lie end to end. Its lowest few elements are unrolled in the kernels;
a *run* is all the terms in which one side, the one with most of those, has the same higher
elements. That side is factored out, so that a term is one multiply-add.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ...rings import Array
from ..colex import Counts, Sizes, colex_ranks, masks_of_size, splits_of, tripartition_count

MOST_LEAF = 12  # elements; a vector of such leaves about fills the first-level cache
UNROLLED = 5  # elements, on a CPU: their sums fill 16 registers


@cache
def lengths_of(counts: Counts) -> tuple[int, ...]:
    return tuple(math.comb(sum(counts), count) for count in counts)


@cache
def partitions(counts: Counts) -> tuple[Array, Array]:
    """Return, for each of x's sets, the colex places of y's and z's sets that complete it."""
    a, b, _ = (masks_of_size(sum(counts), count) for count in counts)
    rows, places = np.nonzero(a[:, None] & b == 0)
    rest = colex_ranks(2 ** sum(counts) - 1 - a[rows] - b[places])
    return places.reshape(len(a), -1), rest.reshape(len(a), -1)


def _cuts(counts: Counts, unrolled: int) -> Iterator[tuple[list[int], Counts, Counts]]:
    """Yield the sides sorted by their unrolled elements, those counts, and the higher counts."""
    for order, (i, j, k) in _shares(unrolled if sum(counts) >= unrolled else 0):
        a, b, c = counts[order[0]], counts[order[1]], counts[order[2]]
        if i <= a and j <= b and k <= c:
            yield order, (i, j, k), (a - i, b - j, c - k)


@cache
def _shares(elements: int) -> list[tuple[list[int], list[int]]]:
    return [
        (sorted(range(3), key=lambda side: -low[side]), sorted(low, reverse=True))
        for low in splits_of(elements, elements)
    ]


@cache
def operation_count(counts: Counts) -> int:
    factored = (
        lengths_of(low)[0] * lengths_of(high)[0] for _, low, high in _cuts(counts, UNROLLED)
    )
    return tripartition_count(counts) + sum(factored)


class Runs(NamedTuple):
    """The tables of a leaf, as `sum_run` in kernels/tree/point.h reads them."""

    run_bounds: Array  # [a][b] the first run, and the end
    runs: Array  # [run] its shape; the factored side's place; its first pair, and the end
    pairs: Array  # [pair] the places of the other two sides


@cache
def runs_of(leaf: int, n: Sizes, unrolled: int) -> Runs:
    bounds, runs, pairs = np.zeros((leaf + 1, leaf + 1, 2), np.int32), [], []
    run_count = pair_count = 0
    for counts in splits_of(leaf, n):
        starts, first = [0, *itertools.accumulate(lengths_of(counts))], run_count
        for order, low, high in sorted(_cuts(counts, unrolled), key=lambda cut: cut[1]):
            x, y, z = (
                starts[side] + _slices(sum(low), below, sum(high), above)
                for side, below, above in zip(order, low, high, strict=True)
            )
            second, third = partitions(high)
            ends = pair_count + second.shape[1] * np.arange(len(x) + 1)
            shape = np.full(len(x), 8 * low[1] + low[2] if sum(low) else -1)
            runs.append(np.stack([shape, x, ends[:-1], ends[1:]], 1))
            pairs.append(np.stack([y[second], z[third]], 2).reshape(-1, 2))
            run_count, pair_count = run_count + len(x), ends[-1]
        bounds[counts[:2]] = first, run_count
    return Runs(
        bounds, np.concatenate(runs).astype(np.int32), np.concatenate(pairs).astype(np.uint16)
    )


@cache
def _slices(first: int, below: int, elements: int, above: int) -> Array:
    return colex_ranks(masks_of_size(elements, above), first, below)
