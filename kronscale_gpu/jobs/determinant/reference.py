"""Elimination on all of a batch's matrices at once."""

import numpy as np

from ...backends.interface import Batch
from ...rings import Array, BinaryField, Poll
from .job import DeterminantJob


def _eliminate(field: BinaryField, matrices: Array, poll: Poll) -> Array:
    """Run Gauss-Jordan on each matrix's leading square, in place. Return the determinants."""
    every, determinants = np.arange(len(matrices)), field.lift(np.ones(len(matrices), int))
    for k in range(matrices.shape[1]):
        poll()
        donor = k + (matrices[:, k:, k] != 0).argmax(1)
        row = matrices[every, donor]
        matrices[every, donor] = matrices[:, k]
        determinants = field.mul(determinants, row[:, k])
        row = field.mul(row, field.inverse(row[:, k, None]))
        matrices ^= field.mul(matrices[:, :, k, None], row[:, None])
        matrices[:, k] = row
    return determinants


def run(job: DeterminantJob, batch: Batch, poll: Poll) -> Array:
    field, order = job.ring, job.order
    assert isinstance(field, BinaryField)
    points = np.arange(batch.first_task << job.inner, batch.end_task << job.inner)
    moves = field.zeros((len(points), order * order))
    for variable, step in enumerate(job.operands["steps"]):
        moves[points >> variable & 1 == 1] ^= step
    scales = job.operands["scales"][batch.first_item : batch.end_item, None, None]
    matrices = (job.operands["base"] ^ field.mul(moves, scales)).reshape(-1, order, order)
    if not len(job.places):
        return field.sum(_eliminate(field, matrices, poll).reshape(batch.items, -1, 1), 1)
    identities = np.broadcast_to(np.eye(order, dtype=field.dtype), matrices.shape)
    matrices = np.concatenate([matrices, identities], 2)
    determinants = _eliminate(field, matrices, poll)[:, None]
    inverses = matrices[:, :, order:].reshape(len(matrices), -1)
    alarms = (determinants == 0) * np.tile(points + 1, batch.items).astype(field.dtype)[:, None]
    terms = np.hstack([field.mul(inverses[:, job.places], determinants), alarms])
    return field.sum(terms.reshape(batch.items, len(points), -1), 1)


def values_per_task(job: DeterminantJob) -> int:
    return job.order**2 << job.inner
