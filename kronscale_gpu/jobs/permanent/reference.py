"""The permanent's sieve."""

import numpy as np

from ...backends.interface import Batch
from ...backends.reference import negate_odd, rows_of
from ...rings import Array, Floats, Poll, Ring
from .job import PermanentJob


def _symmetric(ring: Ring, sums: Array, degree: int) -> Array:
    """Evaluate the elementary symmetric polynomial along the last axis."""
    if degree == sums.shape[-1]:
        return ring.product(sums)
    table = ring.zeros((degree + 1, *sums.shape[:-1]))
    table[0] = ring.lift(1)
    for column in np.moveaxis(sums, -1, 0):
        table[1:] = ring.add(table[1:], ring.mul(table[:-1], column))
    return table[degree]


def run(job: PermanentJob, batch: Batch, poll: Poll) -> Array:
    ring = job.ring
    matrix = rows_of(job, "matrix", batch).reshape(batch.items, 1, -1, job.columns)
    coefficients, weights = job.digit_tables()
    tasks = np.arange(batch.first_task, batch.end_task)
    sums, weight, first = ring.zeros((batch.items, len(tasks), job.columns)), ring.lift(1), 0
    for row, free in enumerate(job.free_copies):
        tasks, digit = np.divmod(tasks, free + 1)
        sums = ring.add(sums, ring.mul(coefficients[first + digit, None], matrix[:, :, row]))
        weight = ring.mul(weight, weights[first + digit])
        first += free + 1
    sums = sums[:, :, None]  # (item, task, point, column)
    for row in range(job.inner):
        sums = np.concatenate([sums, ring.sub(sums, matrix[:, :, None, row])], 2)
    terms = negate_odd(ring, _symmetric(ring, sums, job.degree), np.arange(2**job.inner))
    totals = ring.total(ring.mul(terms, weight[:, None]).reshape(batch.items, -1))
    if not ring.is_exact:
        totals[:, 1] += _size_floor(job, matrix[:, 0]) * abs(weight).sum()
    return totals


def _size_floor(job: PermanentJob, matrices: Array) -> Array:
    """Return a floor for the terms' sizes, as `add_size_floor` in
    kernels/permanent/point.h does.
    """
    largest = np.maximum(abs(matrices.real), abs(matrices.imag)).max(1)
    floor = 2**job.inner * _symmetric(Floats(float), 0.35 * largest, job.degree)
    floor *= job.columns - job.degree < 2
    is_out_of_range = (largest > 0) & (abs(np.log2(largest)) > 900 // job.degree)
    return np.where(is_out_of_range.any(1), np.inf, floor)


def values_per_task(job: PermanentJob) -> int:
    return job.columns * (2**job.inner + len(job.copies) // 4)
