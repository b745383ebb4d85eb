"""Yates's algorithm as a matrix product for each mode."""

from collections.abc import Sequence

from ...backends.interface import Batch
from ...rings import Array, Poll, Ring
from .job import KronJob


def yates(ring: Ring, factors: Sequence[Array], table: Array) -> Array:
    """Apply the factors along the last axis. Each takes the leading mode, and puts it last."""
    leading = table.shape[:-1]
    for factor in factors:
        modes = table.reshape(*leading, factor.shape[1], -1).swapaxes(-1, -2)
        table = ring.matmul(modes, factor.T).reshape(*leading, -1)
    return table


def run(job: KronJob, batch: Batch, poll: Poll) -> Array:
    source = job.operands["source"].reshape(job.outer, -1, job.inner).swapaxes(1, 2)
    target = job.operands["target"].reshape(job.outer, -1, job.inner).swapaxes(1, 2)
    probe = job.ring.zeros((1, 1))
    for task in range(batch.first_task, batch.end_task):
        poll()
        outer, tile = divmod(task, -(-job.inner // job.span))
        lines: tuple[int | slice, ...] = (outer, slice(tile * job.span, (tile + 1) * job.span))
        if job.inner == 1:
            lines = (slice(task * job.span, (task + 1) * job.span),)
        target[lines] = result = yates(job.ring, job.operands["factors"], source[lines])
        probe += (result - result).sum()
    return probe


def values_per_task(job: KronJob) -> int:
    return max(job.sizes()) * job.span
