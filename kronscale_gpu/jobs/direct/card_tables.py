"""The tables of kernels/direct/tables.cuh."""

import itertools
import math
from functools import lru_cache

import numpy as np

from ...rings import Array
from ..colex import Counts, colex_ranks
from .card_passes import MOST_FOLDED, Pass
from .job import kept_degrees


def leaf_points(bits: int) -> int:
    """Count the points of a leaf's dense transform, which takes three elements a round."""
    return int(8 ** max(1, -(-bits // 3)))


@lru_cache(64)
def tables_of(
    counts: Counts, bits: int, passes: tuple[Pass, ...], most_expanded: int
) -> dict[str, Array]:
    """Return the leaves' `places`, and three tables for each size of a side and each pass."""
    elements, masks = sum(counts), np.arange(leaf_points(bits), dtype=np.int32)
    degrees, places = np.bitwise_count(masks), []
    for size in counts:
        is_stored = (masks < 2**bits) & np.isin(degrees, kept_degrees(size, elements, bits))
        places.append(masks[np.lexsort((degrees, ~is_stored))])
    tables = {"places": np.concatenate(places)}
    for size, (level, one_pass) in itertools.product(set(counts), enumerate(passes)):
        rounds, streams = streams_of(size, elements, one_pass, 2**most_expanded)
        tables[f"round_starts {size} {level}"], tables[f"streams {size} {level}"] = rounds, streams
        tables[f"degree_starts {size} {level}"] = degree_starts(size, elements, one_pass[2])
    return tables


def degree_starts(size: int, elements: int, left: int) -> Array:
    return np.cumsum([0, *(math.comb(left, k) for k in kept_degrees(size, elements, left))])


def streams_of(size: int, elements: int, one_pass: Pass, slots: int) -> tuple[Array, Array]:
    """Return the first round of each degree, and the rounds, as `direct_pass` takes them."""
    folded, expanded, left = one_pass
    subsets = np.arange(2 ** (folded + expanded)).reshape(-1, 2**expanded)
    kept = kept_degrees(size, elements, sum(one_pass))
    starts, rounds = degree_starts(size, elements, sum(one_pass)), []
    for degree in kept_degrees(size, elements, left):
        degrees = degree + np.bitwise_count(subsets).astype(int)
        is_live = (kept.start <= degrees) & (degrees < kept.stop)
        high, low = np.nonzero(is_live)
        places = starts[degrees[is_live] - kept.start]
        places += colex_ranks(subsets[is_live], left, degree)
        # Each expanded subset's streams fill its slots from the first round on.
        turns = (is_live.cumsum(0) - 1)[is_live]
        used = int(turns.max(initial=0)) + 1 << expanded
        table = np.full(used + -used % slots, -1)
        table[(turns << expanded) + low] = places << MOST_FOLDED | high
        rounds.append(table)
    return np.cumsum([0, *map(len, rounds)], dtype=np.int32) // slots, np.concatenate(rounds)
