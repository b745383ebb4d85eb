"""The comparison in numpy: a matrix product for each set A."""

from ...backends.interface import Batch
from ...rings import Array, Poll
from .job import EntriesJob


def run(job: EntriesJob, batch: Batch, poll: Poll) -> Array:
    ring, (masks, u, v, w) = job.ring, map(job.operands.__getitem__, ("masks", "u", "v", "w"))
    differs = False
    for a in range(batch.first_task, batch.end_task):
        found = ring.zeros((job.side, job.side))
        for term in u[a].nonzero()[0]:
            poll()
            found = ring.add(found, ring.mul(ring.mul(v[:, term, None], u[a, term]), w[term]))
        wanted = (masks[a] | masks[:, None] | masks) == masks[-1] | masks[-1] - 1
        differs |= (found != ring.lift(wanted)).any()
    return ring.zeros((1, 1)) + differs


def values_per_task(job: EntriesJob) -> int:
    return job.side**2
