"""The hafnian's sieve in reverse mode, breadth first.

The polynomial of a derivative is stored reversed, which turns the transpose of a product into a
product.
"""

from functools import reduce

import numpy as np

from ...backends.interface import Batch
from ...backends.reference import negate_odd
from ...rings import Array, Poll
from ..hafnian import reference as hafnian
from ..hafnian.reference import Level, closing_weight, times
from .job import HafnianGradientJob


def run(job: HafnianGradientJob, batch: Batch, poll: Poll) -> Array:
    ring, levels = job.ring, list(hafnian.levels(job, batch, poll))
    nodes, g, entries = leaves = levels[-1]
    signs = negate_odd(ring, ring.lift([1]), nodes)[:, None]
    by_g, by_entries = ring.mul(signs, closing_weight(job, entries)), np.zeros_like(entries)
    _close(job, entries, ring.mul(signs, g), by_entries)
    for depth in reversed(range(job.pairs - 1)):
        poll()
        level, children = levels[depth], nodes
        if depth < job.outer:  # each task goes back alone, since its size is wanted
            above = np.searchsorted(level.nodes, children >> 1)
            level = Level(children >> 1, level.g[:, above], level.entries[:, above])
        parts = (_kept_and_changed(job, by_part, children, depth) for by_part in (by_g, by_entries))
        by_g, by_entries = _pulled_back(job, level, *parts)
        nodes = level.nodes
    out = ring.zeros((batch.items, job.state_size(0), 2))
    by_task = by_entries[..., 0][:, :, *np.tril_indices(job.vertices(0), -1)].swapaxes(1, 2)
    out[:, 0] = hafnian.sum_of_leaves(job, leaves)
    out[:, 2:] = ring.total(by_task.reshape(-1, len(nodes))).reshape(batch.items, -1, 2)
    return out.reshape(batch.items, -1)


def _kept_and_changed(
    job: HafnianGradientJob, gradient: Array, children: Array, depth: int
) -> tuple[Array, Array]:
    ring, is_second = job.ring, (children & 1 == 1).reshape(-1, *[1] * (gradient.ndim - 2))
    changed = np.where(
        is_second, ring.neg(gradient) if job.signs else np.zeros_like(gradient), gradient
    )
    if depth >= job.outer:
        gradient, changed = (
            ring.add(table[:, ::2], table[:, 1::2]) for table in (gradient, changed)
        )
    return gradient[..., 1:], changed[..., :-1]


def _pulled_back(
    job: HafnianGradientJob, level: Level, g: tuple[Array, Array], entries: tuple[Array, Array]
) -> tuple[Array, Array]:
    ring, (kept, changed), gradient = job.ring, entries, np.zeros_like(level.entries)
    gradient[:, :, :-2, :-2] = kept
    changed = ring.add(changed, changed.swapaxes(2, 3))
    for end, other in ((-1, -2), (-2, -1)):
        terms = times(ring, changed, level.entries[:, :, other, None, :-2])
        gradient[:, :, end, :-2] = reduce(ring.add, np.moveaxis(terms, 3, 0))
    _close(job, level.entries, times(ring, g[1], level.g), gradient)
    return ring.add(g[0], times(ring, g[1], closing_weight(job, level.entries))), gradient


def _close(job: HafnianGradientJob, entries: Array, by_weight: Array, gradient: Array) -> None:
    """Pass the derivative by the closing weight on to the entries that the weight is made of."""
    gradient[:, :, -1, -2] = by_weight
    for end, other in ((-1, -2), (-2, -1)) if job.loop else ():
        through = times(job.ring, by_weight, entries[:, :, other, 0])
        gradient[:, :, end, 0] = job.ring.add(gradient[:, :, end, 0], through)


def values_per_task(job: HafnianGradientJob) -> int:
    return 3 * sum(job.state_size(d) << max(0, d - job.outer) for d in range(job.pairs))
