"""The graph at many points at once, a level at a time."""

from collections.abc import Callable

import numpy as np

from ...backends.interface import Batch
from ...backends.reference import negate_odd
from ...rings import Array, Poll
from .job import SOURCE_NODE, GraphJob, LevelledJob


def next_level(
    job: GraphJob, level: int, previous: Array, length: int, times: Callable[[int, Array], Array]
) -> Array:
    """Return a row of `length` values for each node. times(form, row) multiplies by a form."""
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


def run(job: LevelledJob, batch: Batch, poll: Poll) -> Array:
    ring, fields = job.ring, job.fields()
    points = np.arange(batch.first_task << job.inner, batch.end_task << job.inner)
    forms = np.repeat(fields["first_point"][:, None], len(points), 1)
    for variable in range(job.free):
        moved = ring.sub(forms, fields["coefficients"][variable, :, None])
        forms = np.where(points >> variable & 1, moved, forms)
    values = ring.zeros(0)
    for level in range(len(job.layers)):
        poll()
        values = next_level(job, level, values, len(points), lambda f, v: ring.mul(forms[f], v))
    return ring.total(negate_odd(ring, values[job.ends], points)).reshape(1, -1)


def values_per_task(job: LevelledJob) -> int:
    return (job.widest + job.form_count // 4 + 1) << job.inner
