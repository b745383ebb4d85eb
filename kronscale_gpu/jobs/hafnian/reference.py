"""The hafnian's sieve, breadth first. Polynomials lie along the last axis."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...backends.interface import Batch
from ...backends.reference import negate_odd, rows_of
from ...rings import Array, Poll, Ring
from .job import HafnianJob


def times(ring: Ring, a: Array, b: Array) -> Array:
    """Multiply polynomials, and truncate the product to their length."""
    product = ring.mul(a[..., :1], b)
    for degree in range(1, a.shape[-1]):
        term = ring.mul(a[..., degree, None], b[..., :-degree])
        product[..., degree:] = ring.add(product[..., degree:], term)
    return product


def closing_weight(job: HafnianJob, entries: Array) -> Array:
    u, v = entries[..., -1, :, :], entries[..., -2, :, :]
    loops = times(job.ring, u[..., 0, :], v[..., 0, :])
    return job.ring.add(u[..., -2, :], loops) if job.loop else u[..., -2, :]


def _children(job: HafnianJob, kept: Array, change: Array) -> Array:
    """Return kept + s t change at both points s, interleaved on the axis of the nodes."""
    zero = np.zeros_like(kept[..., :1])
    kept, change = np.concatenate([kept, zero], -1), np.concatenate([zero, change], -1)
    second = job.ring.sub(kept, change) if job.signs else kept
    return np.stack([job.ring.add(kept, change), second], 2).reshape(len(kept), -1, *kept.shape[2:])


class Level(NamedTuple):
    nodes: Array  # the points so far, as bits
    g: Array  # (item, node, degree)
    entries: Array  # (item, node, j, k, degree), for j > k


def levels(job: HafnianJob, batch: Batch, poll: Poll) -> Iterator[Level]:
    """Yield the levels from the root down, with the nodes that lead to the batch's tasks."""
    ring, rows = job.ring, rows_of(job, "states", batch)
    order = job.vertices(0)
    entries = ring.zeros((batch.items, 1, order, order, 1))
    entries[:, 0, :, :, 0][:, *np.tril_indices(order, -1)] = rows[:, 2:]
    g, nodes = rows[:, None, :1], np.zeros(1, int)
    yield Level(nodes, g, entries)
    for depth in range(1, job.pairs):
        poll()
        u, v = entries[:, :, -1, :-2], entries[:, :, -2, :-2]
        crossed = times(ring, u[:, :, :, None], v[:, :, None, :])
        g = _children(job, g, times(ring, g, closing_weight(job, entries)))
        change = ring.add(crossed, crossed.swapaxes(2, 3))
        entries = _children(job, entries[:, :, :-2, :-2], change)
        nodes = (2 * nodes[:, None] + [0, 1]).ravel()
        if (below := job.outer - depth) >= 0:
            wanted = (batch.first_task >> below <= nodes) & (nodes <= (batch.end_task - 1) >> below)
            g, entries, nodes = g[:, wanted], entries[:, wanted], nodes[wanted]
        yield Level(nodes, g, entries)


def sum_of_leaves(job: HafnianJob, leaves: Level) -> Array:
    terms = job.ring.mul(leaves.g, closing_weight(job, leaves.entries)[..., ::-1]).swapaxes(1, 2)
    return job.ring.total(negate_odd(job.ring, terms, leaves.nodes).reshape(len(terms), -1))


def run(job: HafnianJob, batch: Batch, poll: Poll) -> Array:
    return sum_of_leaves(job, deque(levels(job, batch, poll), 1)[0])


def values_per_task(job: HafnianJob) -> int:
    return 2 * max(job.state_size(d) << max(0, d - job.outer) for d in range(job.pairs))
