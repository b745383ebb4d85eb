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

    def descend(node: int, left: int, sides: list[Tables]) -> list[Tables]:
        poll()
        if left == job.leaf_bits:
            points, (x, y, z) = leaf_values(job, node, sides)
            products = ring.mul(y, z), ring.mul(x, z), ring.mul(x, y)
            dense = [transform(job, negate_odd(ring, product, points)) for product in products]
            degrees = np.bitwise_count(np.arange(len(points)))
            return [{k: dense[i][:, degrees == k] for k in sides[i]} for i in range(3)]
        gradient = [{k: np.zeros_like(table) for k, table in side.items()} for side in sides]
        for child in children_of(job, batch, node, left):
            below = descend(child, left - 1, [substitute(job, child, left, side) for side in sides])
            for side in range(3):
                for degree, part, sign in runs_of(job, child, left, gradient[side]):
                    if sign:
                        part[...] = (ring.add if sign > 0 else ring.sub)(part, below[side][degree])
        return gradient

    sides = descend(0, job.elements, input_tables(job, batch))
    return np.hstack([table for side in sides for table in side.values()])


def values_per_task(job: GradientJob) -> int:
    return 2 * direct.values_per_task(job)
