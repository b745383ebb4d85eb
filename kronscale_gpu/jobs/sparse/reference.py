"""A sparse mode in numpy: the first entry of every row, then the second, and so on."""

import numpy as np

from ...backends.interface import Batch
from ...rings import Array, Poll
from .job import SparseJob


def run(job: SparseJob, batch: Batch, poll: Poll) -> Array:
    ring, lines = job.ring, job.lines(batch.first_task, batch.end_task)
    starts, indices, entries = (job.operands[name] for name in ("starts", "indices", "entries"))
    source = job.operands["source"].reshape(job.outer, job.columns, job.inner)
    outer, row = np.divmod(np.arange(lines.start, lines.stop), job.rows)
    sums, lengths = ring.zeros((len(lines), job.inner)), starts[row + 1] - starts[row]
    unfinished = np.arange(len(lines))
    for turn in range(lengths.max()):
        poll()
        unfinished = unfinished[lengths[unfinished] > turn]
        entry = starts[row[unfinished]] + turn
        terms = ring.mul(entries[entry, None], source[outer[unfinished], indices[entry]])
        sums[unfinished] = ring.add(sums[unfinished], terms)
    job.operands["target"].reshape(-1, job.inner)[lines.start : lines.stop] = sums
    return (sums - sums).sum(dtype=ring.dtype).reshape(1, 1)


def values_per_task(job: SparseJob) -> int:
    return job.span * job.inner
