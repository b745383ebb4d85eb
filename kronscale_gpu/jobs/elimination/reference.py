"""Eliminating the last vertex and a partner of it, until none is left."""

import numpy as np

from ...backends.interface import Batch
from ...backends.reference import rows_of
from ...rings import Array, BinaryField, Poll
from .job import EliminationJob


def run(job: EliminationJob, batch: Batch, poll: Poll) -> Array:
    ring, rows, items = job.ring, rows_of(job, "entries", batch), np.arange(batch.items)
    multiply = ring.mul if isinstance(ring, BinaryField) else np.bitwise_and
    loops, matrices = rows[:, : job.order], ring.zeros((batch.items, job.order, job.order))
    matrices[:, np.tri(job.order, k=-1, dtype=bool)] = rows[:, job.order :]
    matrices ^= np.tril(multiply(loops[:, :, None], loops[:, None]), -1)
    matrices, values = matrices ^ matrices.swapaxes(1, 2), np.ones(batch.items, ring.dtype)
    for last in range(job.order - 1, 0, -2):
        poll()
        partners = matrices[:, last, :last].argmax(1)
        pivots = matrices[items, last, partners]
        inverses = ring.inverse(pivots) if isinstance(ring, BinaryField) else pivots
        by_partner = multiply(matrices[items, partners], inverses[:, None])
        change = multiply(by_partner[:, :, None], matrices[:, None, last])
        matrices, values = matrices ^ change ^ change.swapaxes(1, 2), multiply(values, pivots)
        rest = np.arange(last - 1) + (np.arange(last - 1) >= partners[:, None])
        matrices = matrices[items[:, None, None], rest[:, :, None], rest[:, None]]
    return np.stack([values, np.zeros_like(values)], 1)


def values_per_task(job: EliminationJob) -> int:
    return job.order**2
