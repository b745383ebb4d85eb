"""The sieve and the subset programme on a levelled graph."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ...rings import Array
from ..colex import masks_of_size
from ..interface import Batch
from ..sieve_jobs import SOURCE_NODE, GraphJob, LevelledJob, SubsetsJob
from .kernel import Poll, ReferenceKernel, negate_odd


def _next_level(
    job: GraphJob, level: int, previous: Array, length: int, times: Callable[[int, Array], Array]
) -> Array:
    """A row of `length` values for each node. times(form, row) multiplies by a form."""
    ring, (first, end, first_form) = job.ring, job.layers[level]
    current = ring.zeros((end - first, length))
    for node in range(first, end):
        kind, (start, weighted, stop) = job.kinds[node], job.bounds[2 * node : 2 * node + 3]
        inputs = (previous if kind >= 0 else current)[job.sources[start:stop]]
        weights = job.operands["weights"][weighted:stop, None]
        inputs[weighted - start :] = ring.mul(inputs[weighted - start :], weights)
        total = ring.lift(1) if kind == SOURCE_NODE else ring.sum(inputs, 0)
        current[node - first] = times(first_form + kind, total) if kind >= 0 else total
    return current


def levelled(job: LevelledJob, batch: Batch, poll: Poll) -> Array:
    ring, fields = job.ring, job.fields()
    points = np.arange(batch.first_task << job.inner, batch.end_task << job.inner)
    forms = np.repeat(fields["first_point"][:, None], len(points), 1)
    for variable in range(job.free):
        moved = ring.sub(forms, fields["coefficients"][variable, :, None])
        forms = np.where(points >> variable & 1, moved, forms)
    values = ring.zeros(0)
    for level in range(len(job.layers)):
        poll()
        values = _next_level(job, level, values, len(points), lambda f, v: ring.mul(forms[f], v))
    return ring.total(negate_odd(ring, values[job.ends], points)).reshape(1, -1)


_masks = lru_cache(2)(masks_of_size)


def subsets(job: SubsetsJob, batch: Batch, poll: Poll) -> Array:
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
            values = _next_level(job, level, values, math.comb(job.variables, size), extend)
        job.operands["target"][task] = values[job.ends].ravel()
    return ring.zeros((1, 2))


KERNELS = {
    "levelled": ReferenceKernel(
        levelled, lambda job: (job.widest + job.form_count // 4 + 1) << job.inner
    ),
    "subsets": ReferenceKernel(subsets, lambda job: job.widest * job.longest),
}
