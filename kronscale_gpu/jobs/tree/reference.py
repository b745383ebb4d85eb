"""The tree in numpy: depth first, a node at a time."""

import numpy as np

from ...backends.interface import Batch
from ...backends.reference import rows_of
from ...rings import Array, Poll
from ..colex import Counts, splits_of, tripartition_count
from .job import TreeJob
from .leaves import lengths_of, partitions


def run(job: TreeJob, batch: Batch, poll: Poll) -> Array:
    ring = job.ring
    tree = job.tree
    entries = job.operands["entries"]
    weights = job.operands["weights"]
    levels, splits, bounds, slices, offsets, leaves = tree.tables.values()

    def combined(table: Array, term: int, side: int, counts: Counts) -> Array:
        span, length = slice(*bounds[term, side]), lengths_of(counts)[side]
        parts = [table[:, start : start + length] for start in offsets[slices[span], counts[side]]]
        if len(parts) == 1:
            return parts[0]
        return ring.sum(ring.mul(np.stack(parts), entries[span, None, None]), 0)

    def node(level: int, counts: Counts, tables: list[Array], first: int) -> Array:
        poll()
        if level == len(tree.blocks):
            (x, y, z), (second, third) = tables, partitions(counts)
            return ring.total(ring.mul(x, ring.sum(ring.mul(y[:, second], z[:, third]))))
        parts = []
        for i, j, k, *terms in splits[levels[level] : levels[level + 1]].tolist():
            rest = counts[0] - i, counts[1] - j, counts[2] - k
            for term in range(*terms) if min(rest) >= 0 else ():
                start, first = first, first + int(leaves[level + 1, rest[0], rest[1]])
                if start < batch.end_task and first > batch.first_task:
                    children = [
                        combined(table, term, side, rest) for side, table in enumerate(tables)
                    ]
                    parts.append(ring.mul(node(level + 1, rest, children, start), weights[term]))
        return ring.total(np.stack(parts, -1))[:, [0, 1], [0, 1]]  # the value, and the sizes' size

    return node(0, tree.root, [rows_of(job, name, batch) for name in "xyz"], 0)


def values_per_task(job: TreeJob) -> int:
    """Bound the values held at once. A term's slices are stacked, and no two overlap."""
    tree = job.tree
    stacked = max(lengths_of(tree.root)) if any(tree.buffer_sizes) else 0
    return (stacked + sum(tree.buffer_sizes)) // 3 + max(
        map(tripartition_count, splits_of(tree.leaf, tree.n))
    )
