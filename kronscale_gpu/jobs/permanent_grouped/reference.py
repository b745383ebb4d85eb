"""The plain sum, once for each prime."""

import numpy as np

from ...backends.interface import Batch
from ...rings import Array, Modular, Poll
from ..permanent import reference as permanent
from ..permanent.job import PermanentJob
from .job import GroupedPermanentJob

values_per_task = permanent.values_per_task


def run(job: GroupedPermanentJob, batch: Batch, poll: Poll) -> Array:
    sizes = {name: getattr(job, name) for name in ("items", "copies", "columns", "inner")}
    sums = []
    for ring in map(Modular, job.primes):
        plain = PermanentJob(ring=ring, **sizes).bind(matrix=ring.lift(job.operands["matrix"]))
        sums.append(permanent.run(plain, batch, poll))
    return np.hstack(sums)
