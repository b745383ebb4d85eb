"""The recurrence at every point at once."""

import numpy as np

from ...backends.interface import Batch
from ...backends.reference import rows_of
from ...rings import Array, Poll
from .. import circles
from .job import HafnianRootsJob


def run(job: HafnianRootsJob, batch: Batch, poll: Poll) -> Array:
    count, order, rows = len(job.copies), sum(job.copies), rows_of(job, "entries", batch)
    numbers = np.arange(batch.first_task * job.span, min(job.points, batch.end_task * job.span))
    x, weights = circles.points_at(np.array(job.copies), numbers)
    i, j = np.tril_indices(count)
    linear = rows[:, :count] @ x.T
    quadratic = rows[:, count:] @ (x[:, i] * x[:, j] * (2 - (i == j))).T
    before, latest = 0 * weights, weights
    for n in range(1, order + 1):
        poll()
        parts = np.stack([linear * latest, quadratic * before]) / n
        before, latest = latest, parts.sum(0)
    return np.stack([latest.sum(1), (abs(parts.real) + abs(parts.imag)).sum((0, 2))], 1)


def values_per_task(job: HafnianRootsJob) -> int:
    return min(job.span, job.points) * (4 + len(job.copies) ** 2 // 2)
