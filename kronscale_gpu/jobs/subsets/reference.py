"""Each level's tables from those of the level before."""

import math
from functools import lru_cache

import numpy as np

from ...backends.interface import Batch
from ...rings import Array, Poll
from ..colex import masks_of_size
from ..levelled.reference import next_level
from .job import SubsetsJob

_masks = lru_cache(2)(masks_of_size)


def run(job: SubsetsJob, batch: Batch, poll: Poll) -> Array:
    ring, forms = job.ring, job.operands["forms"]

    def extend(form: int, table: Array) -> Array:
        poll()
        smaller, larger = _masks(job.variables, size - 1), _masks(job.variables, size)
        result = ring.zeros(len(larger))
        for variable in np.flatnonzero(forms[form]):
            # Adding one element keeps the colex order of the sets that lack it.
            lacks, has = smaller >> variable & 1 == 0, larger >> variable & 1 == 1
            result[has] = ring.add(result[has], ring.mul(table[lacks], forms[form, variable]))
        return result

    for task in range(batch.first_task, batch.end_task):
        values = ring.zeros((job.widest, 1))
        values[job.starts[task]] = ring.lift(1)
        for level, size in enumerate(job.sizes):
            values = next_level(job, level, values, math.comb(job.variables, size), extend)
        job.operands["target"][task] = values[job.ends].ravel()
    return ring.zeros((1, 2))


def values_per_task(job: SubsetsJob) -> int:
    return job.widest * job.longest
