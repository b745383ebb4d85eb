"""The passes that move the least data within the memory."""

from functools import lru_cache

import numpy as np

from ...backends.scratch import MOST_LANES, SLACK, Arrangement
from ...backends.speeds import prices
from ..colex import binomial_table
from .job import DirectJob, table_size

_MOST_EXPANDED = 6  # Pass::max_expanded
# What a value costs to move, against one that is read: written and read back, or first touched.
_STORE_COST, _FRESH_PAGE_COST = 2.5, 2.0


def arrange(job: DirectJob, workers: int, memory: int, copies: int = 1) -> Arrangement:
    """It keeps so many copies of each table."""
    sharers = -(-workers // max(1, job.items))
    passes, scratch_bytes = _passes(
        job.n, job.signs, job.leaf_bits, job.ring.dtype.itemsize, copies, sharers, memory
    )
    grain = 2 ** (3 * job.n - passes[0][0] - job.leaf_bits) if passes else 1
    fields = {
        "passes": np.array(passes, np.int64).reshape(-1, 2),
        "binomials": binomial_table(),
        "signs": job.signs,
        "leaf_bits": job.leaf_bits,
    }
    return Arrangement(scratch_bytes, grain, fields)


@lru_cache(256)
def _passes(
    n: int, signs: bool, leaf_bits: int, itemsize: int, copies: int, sharers: int, memory: int
) -> tuple[list[tuple[int, int]], int]:
    """The (folded, expanded) elements of each pass that move the least data.

    The first pass reads the whole input once for each point of its folded elements, and keeps a
    table for each point of its expanded ones: there lies the trade of time against memory.
    """
    top = 3 * n - leaf_bits
    fixed = (3 * max(2**leaf_bits, 2 * MOST_LANES) + 4096) * (itemsize + 2) + SLACK
    if top == 0:
        return [], fixed
    fixed += 64 * (4096 + 16 * itemsize)
    least_folded = min(top, signs + (sharers - 1).bit_length())
    plans = []
    for folded in range(least_folded, min(top, max(least_folded, 14)) + 1):
        for expanded in range(min(_MOST_EXPANDED, top - folded) + 1):
            for radix in (1, 3, _MOST_EXPANDED):
                whole, rest = divmod(top - folded - expanded, radix)
                passes = [(folded, expanded), *[(0, rest)] * (rest > 0), *[(0, radix)] * whole]
                if folded + expanded == 0:
                    continue
                left, moved, kept = 3 * n, table_size(n, 3 * n) * 2.0 ** (folded - signs), 0
                for fold, expand in passes:
                    left -= fold + expand
                    moved += _STORE_COST * table_size(n, left) * 2.0 ** (3 * n - signs - left)
                    kept += (table_size(n, left) + 16 * (n + 2)) * 2**expand
                size = fixed + 3 * copies * kept * itemsize + 16 * 2 ** (folded + expanded)
                size += 2048 * len(passes)
                cost = moved + _FRESH_PAGE_COST * kept * sharers
                plans.append((max(size, memory), cost, passes, size))
    return min(plans)[2:]


def rate(job: DirectJob) -> float:
    """Memory bounds it, and that is where machines differ most."""
    own, each_point = prices(job.ring), job.task_operations / 2**job.leaf_bits
    return 1 / (1.25 * own.sum + 0.9 * own.product / each_point)
