"""The direct route on a CPU: choosing the passes that move the least data within the memory."""

import math
from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np

from ...backends.scratch import MOST_LANES, SLACK, Arrangement
from ...backends.speeds import PriceList
from ..colex import Sizes, binomial_table, counts_of
from .job import DirectJob, table_sizes

_MOST_EXPANDED = 6  # Pass::max_expanded
_MOST_LEAF_BYTES = 1 << 20  # of one side; all three stay in a core's share of the last cache
# What a value costs to move, against one that is read: written and read back, or first touched.
_STORE_COST, _FRESH_PAGE_COST = 2.5, 2.0
_USUAL_READINGS = 4  # of the input, which `rate` allows for

Passes = list[tuple[int, int]]  # the elements that each folds, and those that it expands


def arrange(job: DirectJob, workers: int, memory: int, copies: int = 1) -> Arrangement:
    """Choose the passes, for a kernel that keeps `copies` copies of each table."""
    sharers = -(-workers // max(1, job.items))
    passes, scratch_bytes = _best_passes(
        job.n, job.signs, job.leaf_bits, job.ring.dtype.itemsize, copies, sharers, memory
    )
    grain = 2 ** (job.elements - (passes[0][0] if passes else 0) - job.leaf_bits)
    fields = {
        "passes": np.array(passes, np.int64).reshape(-1, 2),
        "counts": np.array(job.counts, np.int64),
        "binomials": binomial_table(),
        "signs": job.signs,
        "leaf_bits": job.leaf_bits,
        "leaf_elements": job.elements - sum(map(sum, passes)),
    }
    usual = _USUAL_READINGS * sum(table_sizes(job.n, job.elements))
    reread = max(0, _entries_read(job.n, job.signs, passes[0][0]) - usual) if passes else 0
    reread_bytes = reread * job.ring.dtype.itemsize / (job.tasks * job.task_operations)
    return Arrangement(scratch_bytes, grain, fields, reread_bytes=reread_bytes)


@cache
def _entries_read(n: Sizes, signs: bool, folded: int) -> float:
    """Count the input's entries that a first pass reads, over all points of its folded elements."""
    counts = counts_of(n)
    if signs:
        return sum(table_sizes(n, sum(counts))) * 2.0 ** (folded - 1)
    # A set is read only at the points that give none of its elements the value 0.
    return sum(
        math.comb(folded, inside)
        * math.comb(sum(counts) - folded, count - inside)
        * 2.0 ** (folded - inside)
        for count in counts
        for inside in range(min(folded, count) + 1)
    )


@lru_cache(256)
def _best_passes(
    n: Sizes, signs: bool, leaf_bits: int, itemsize: int, copies: int, sharers: int, memory: int
) -> tuple[Passes, int]:
    """Return the passes that move the least data, and the bytes of scratch that they need.

    The first pass reads the whole input once for each point of its folded elements, and keeps a
    table for each point of its expanded ones: there lies the trade of time against memory.
    """
    elements, shapes = sum(counts_of(n)), len(set(counts_of(n)))
    least_folded = min(elements - leaf_bits, signs + (sharers - 1).bit_length())
    largest_leaf = min(elements - least_folded, (_MOST_LEAF_BYTES // itemsize).bit_length() - 1)
    plans = []
    for leaf in {leaf_bits, largest_leaf}:
        fixed = (3 * max(2**leaf, 2 * MOST_LANES) + 4096) * (itemsize + 2) + 2 * SLACK
        fixed += (shapes - 1) * (2**leaf + 8192)  # for the gather tables of unlike sides
        for passes in _every_passes(elements - leaf, least_folded):
            left, moved, kept, size = elements, 0.0, 0, fixed
            if passes:
                moved = _entries_read(n, signs, passes[0][0])
                size += (4096 + 16 * itemsize) << max(expanded for _, expanded in passes)  # a tile
                size += 16 * 2 ** sum(passes[0]) + 8192 * len(passes)
            for folded, expanded in passes:
                left -= folded + expanded
                stored = sum(table_sizes(n, left))
                if left == leaf:  # A leaf reads its sides' own degrees from the input.
                    stored -= sum(math.comb(leaf, count) for count in counts_of(n))
                moved += _STORE_COST * stored * 2.0 ** (elements - signs - left)
                kept += (stored + 16 * (elements + 6)) * 2**expanded
            size += copies * kept * itemsize
            cost = moved + _FRESH_PAGE_COST * kept * sharers
            plans.append((max(size, memory), cost, passes, size))
    return min(plans)[2:]


def _every_passes(elements: int, least_folded: int) -> Iterator[Passes]:
    if elements == 0:
        yield []
    for folded in range(least_folded, min(elements, max(least_folded, 14)) + 1):
        for expanded in range(folded == 0, min(_MOST_EXPANDED, elements - folded) + 1):
            for radix in (1, 3, _MOST_EXPANDED):
                whole, rest = divmod(elements - folded - expanded, radix)
                yield [
                    (folded, expanded),
                    *([(0, rest)] if rest > 0 else []),
                    *[(0, radix)] * whole,
                ]


def rate(job: DirectJob, prices: PriceList) -> float:
    """Estimate the operations a second. Memory bounds them, and machines differ most in that."""
    price, each_point = prices(job.ring), job.task_operations / 2**job.leaf_bits
    return 1 / (0.6 * price.sum + 0.7 * price.product / each_point)
