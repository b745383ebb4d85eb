"""Slices in the lanes above the leaves, and leaves of equal counts in the lanes below."""

from typing import Any

import numpy as np

from ...backends.scratch import MOST_LANES, SLACK, Arrangement, value_bytes
from ...backends.speeds import PriceList
from ..colex import binomial_table, splits_of
from .job import TreeJob
from .leaves import UNROLLED, lengths_of, runs_of

_LAZY = {"montgomery": 0.8, "binary": 0.4}  # their products are reduced once for many
_LEAF_SECONDS, _TABLE_BYTES = 6e-8, 1 << 20


def arrange(job: TreeJob, workers: int, memory: int) -> Arrangement:
    tree = job.tree
    leaves = [sum(lengths_of(counts)) + MOST_LANES for counts in splits_of(tree.leaf, tree.n)]
    in_lanes = (sum(leaves) + 2 * max(leaves)) * value_bytes(job) + 64 * MOST_LANES * len(leaves)
    return Arrangement(
        sum(tree.buffer_sizes[:-1]) * job.ring.dtype.itemsize + in_lanes + SLACK,
        fields={"longest": max(leaves)},
        shared_bytes=_TABLE_BYTES if tree.leaf > 9 else 0,
    )


def fields(job: TreeJob) -> dict[str, Any]:
    tree, entries, (one, minus_one) = job.tree, job.operands["entries"], job.ring.units
    tables = {
        "signs": np.select([entries == one, entries == minus_one], [1, -1]).astype(np.int8),
        "buffers": np.array(tree.buffer_sizes),
        "binomials": binomial_table(),
    }
    return job.fields() | runs_of(tree.leaf, tree.n, UNROLLED)._asdict() | tables


def rate(job: TreeJob, prices: PriceList) -> float:
    price, work = prices(job.ring), job.tree.work
    seconds = work.leaves * price.product * 0.8 * _LAZY.get(job.ring.kernel_name, 1)
    seconds += (work.combining + 1.5 * work.leaf_entries) * price.sum + job.tasks * _LEAF_SECONDS
    return job.tree.operations / seconds
