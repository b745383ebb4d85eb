"""A FitsJob's tasks: fit, and round what is exact."""

from functools import reduce

import numpy as np

from ....backends.interface import Batch
from ....rings import Array, Poll
from .fitting import EXACT_BELOW, fit
from .job import HEADER, FitsJob
from .rounding import rounded

RATE = 8e9
_SPREAD, _NOISE = 0.2, 0.05  # of a random start's entries, and around a given one's


def _start(job: FitsJob, number: int) -> Array:
    random, given = np.random.default_rng([job.seed, number]), job.operands["start"]
    noise = random.normal(size=(3, job.side, job.rank))
    if not given.size:
        return _SPREAD * noise
    return given[..., random.permutation(given.shape[2])[: job.rank]] + _NOISE * noise


def _task(job: FitsJob, task: int, poll: Poll) -> Array:
    tensor, first = job.operands["tensor"], task * job.starts
    starts = np.stack([_start(job, first + offset) for offset in range(job.starts)])
    factors, residuals, growths = fit(tensor, starts, poll, 2 if job.operands["start"].size else 0)
    residuals, exact = residuals.clip(1e-300), np.flatnonzero(residuals < EXACT_BELOW)
    for start in exact:
        if (found := rounded(tensor, factors[start], poll)) is not None:
            factors[start], residuals[start] = found, 0
            break
    best = np.argmin(residuals)
    header = [residuals[best], first + best, growths[best], len(exact)]
    return np.concatenate([header, factors[best].ravel()])[None]


def run(job: FitsJob, batch: Batch, poll: Poll) -> Array:
    return reduce(
        job.add, (_task(job, task, poll) for task in range(batch.first_task, batch.end_task))
    )


def values_per_task(job: FitsJob) -> int:
    side, rank = job.side, job.rank
    return (
        HEADER + job.starts * (side**3 + side * side * rank + 8 * rank**2 + 20 * side * rank) // 3
    )
