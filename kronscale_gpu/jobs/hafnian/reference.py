"""The hafnian's sieve, breadth first. Polynomials lie along the last axis."""

import numpy as np

from ...backends.interface import Batch
from ...backends.reference import negate_odd, rows_of
from ...rings import Array, Poll, Ring
from .job import HafnianJob


def _times(ring: Ring, a: Array, b: Array) -> Array:
    """Truncated to the factors' length."""
    product = ring.mul(a[..., :1], b)
    for degree in range(1, a.shape[-1]):
        term = ring.mul(a[..., degree, None], b[..., :-degree])
        product[..., degree:] = ring.add(product[..., degree:], term)
    return product


def _closing_weight(job: HafnianJob, entries: Array) -> Array:
    u, v = entries[..., -1, :, :], entries[..., -2, :, :]
    loops = _times(job.ring, u[..., 0, :], v[..., 0, :])
    return job.ring.add(u[..., -2, :], loops) if job.loop else u[..., -2, :]


def _children(job: HafnianJob, kept: Array, change: Array) -> Array:
    """kept + s t change at both points, which interleave on the axis of nodes."""
    zero = np.zeros_like(kept[..., :1])
    kept, change = np.concatenate([kept, zero], -1), np.concatenate([zero, change], -1)
    second = job.ring.sub(kept, change) if job.signs else kept
    return np.stack([job.ring.add(kept, change), second], 2).reshape(len(kept), -1, *kept.shape[2:])


def run(job: HafnianJob, batch: Batch, poll: Poll) -> Array:
    ring, rows = job.ring, rows_of(job, "states", batch)
    order = job.vertices(0)
    entries = ring.zeros((batch.items, 1, order, order, 1))  # (item, node, j, k, degree), j > k
    entries[:, 0, :, :, 0][:, *np.tril_indices(order, -1)] = rows[:, 2:]
    g, nodes = rows[:, None, :1], np.zeros(1, int)
    for depth in range(1, job.pairs):
        poll()
        u, v = entries[:, :, -1, :-2], entries[:, :, -2, :-2]
        crossed = _times(ring, u[:, :, :, None], v[:, :, None, :])
        g = _children(job, g, _times(ring, g, _closing_weight(job, entries)))
        change = ring.add(crossed, crossed.swapaxes(2, 3))
        entries = _children(job, entries[:, :, :-2, :-2], change)
        nodes = (2 * nodes[:, None] + [0, 1]).ravel()
        if (below := job.outer - depth) >= 0:
            wanted = (batch.first_task >> below <= nodes) & (nodes <= (batch.end_task - 1) >> below)
            g, entries, nodes = g[:, wanted], entries[:, wanted], nodes[wanted]
    terms = ring.mul(g, _closing_weight(job, entries)[..., ::-1]).swapaxes(1, 2)
    return ring.total(negate_odd(ring, terms, nodes).reshape(batch.items, -1))


def values_per_task(job: HafnianJob) -> int:
    return 2 * max(job.state_size(d) << max(0, d - job.outer) for d in range(job.pairs))
