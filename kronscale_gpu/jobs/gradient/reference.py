"""The gradient in numpy: the direct route's descent, with the derivatives carried back up."""

import numpy as np

from ...backends.interface import Batch
from ...backends.reference import negate_odd
from ...rings import Array, Poll
from ..direct import reference as direct
from ..direct.reference import (
    Tables,
    children_of,
    input_tables,
    leaf_values,
    runs_of,
    substitute,
    transform,
)
from .job import GradientJob


def run(job: GradientJob, batch: Batch, poll: Poll) -> Array:
    ring = job.ring

    def descend(node: int, left: int, tables: Tables) -> Tables:
        poll()
        if left == job.leaf_bits:
            points, (x, y, z) = leaf_values(job, node, tables)
            products = np.stack([ring.mul(y, z), ring.mul(x, z), ring.mul(x, y)])
            dense = transform(job, negate_odd(ring, products, points))
            degrees = np.bitwise_count(np.arange(len(points)))
            return {degree: dense[..., degrees == degree] for degree in tables}
        gradient = {degree: np.zeros_like(table) for degree, table in tables.items()}
        for child in children_of(job, batch, node, left):
            below = descend(child, left - 1, substitute(job, child, left, tables))
            for degree, part, sign in runs_of(job, child, left, gradient):
                if sign:
                    part[...] = (ring.add if sign > 0 else ring.sub)(part, below[degree])
        return gradient

    return np.hstack(list(descend(0, 3 * job.n, input_tables(job, batch))[job.n]))


def values_per_task(job: GradientJob) -> int:
    return 2 * direct.values_per_task(job)
