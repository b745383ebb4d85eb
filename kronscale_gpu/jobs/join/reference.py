"""The join in numpy, a set of x at a time."""

import numpy as np

from ...backends.interface import Batch
from ...backends.reference import rows_of
from ...rings import Array, Poll
from .job import JoinJob


def run(job: JoinJob, batch: Batch, poll: Poll) -> Array:
    ring, parts = job.ring, [job.ring.zeros((batch.items, 2))]
    x_sets, y_sets, z_sets = (job.operands[f"{name}_sets"] for name in "xyz")
    x, y, z = (rows_of(job, name, batch) for name in "xyz")
    for a in range(batch.first_task * job.span, min(job.x_count, batch.end_task * job.span)):
        poll()
        b = np.flatnonzero(y_sets & x_sets[a] == 0)
        rest = (2**job.elements - 1) ^ x_sets[a] ^ y_sets[b]
        c = np.searchsorted(z_sets, rest).clip(max=job.z_count - 1)
        if (is_there := z_sets[c] == rest).any():
            terms = ring.mul(ring.mul(x[:, a, None], y[:, b[is_there]]), z[:, c[is_there]])
            parts.append(ring.total(terms))
    return ring.sum(np.stack(parts, -1))


def values_per_task(job: JoinJob) -> int:
    return job.y_count // 2 + 2 * job.span
