"""What the numpy kernels share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...rings import Array, Ring
from ..interface import Batch
from ..jobs import Job

Poll = Callable[[], None]  # raises once the batch is cancelled


class ReferenceKernel(NamedTuple):
    run: Callable[[Any, Batch, Poll], Array]
    values_per_task: Callable[[Any], int]  # held at once


def rows_of(job: Job, name: str, batch: Batch) -> Array:
    """An operand's row for each item of the batch."""
    operand = job.operands[name]
    every = np.broadcast_to(operand, (job.items, *operand.shape[1:]))
    return every[batch.first_item : batch.end_item]


def negate_odd(ring: Ring, terms: Array, points: Array) -> Array:
    """Negates, along the last axis, the terms of the points with an odd number of set bits."""
    return np.where(np.bitwise_count(points) & 1, ring.neg(terms), terms)
