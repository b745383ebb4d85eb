"""Substituting one element at a time, depth first, down to a dense transform."""

import math
from collections.abc import Iterator

import numpy as np

from ...backends.interface import Batch
from ...backends.reference import negate_odd, rows_of
from ...rings import Array, Poll
from .job import DirectJob, table_sizes

Tables = dict[int, Array]  # of one side, by degree: (item, set in colex order)


def children_of(job: DirectJob, batch: Batch, node: int, left: int) -> Iterator[int]:
    """Yield the points, one element further down, that lead to a task of the batch."""
    below = left - 1 - job.leaf_bits
    for child in (2 * node, 2 * node + 1):
        if batch.first_task >> below <= child <= (batch.end_task - 1) >> below:
            yield child


def runs_of(
    job: DirectJob, child: int, left: int, tables: Tables
) -> Iterator[tuple[int, Array, int]]:
    """Yield each run of the tables, with the degree and the sign with which it enters the child."""
    value = 1 if child % 2 == 0 else -1 if job.signs else 0
    for degree, table in tables.items():
        without_top = math.comb(left - 1, degree)
        if degree < left:
            yield degree, table[..., :without_top], 1
        if degree:
            yield degree - 1, table[..., without_top:], value


def substitute(job: DirectJob, child: int, left: int, tables: Tables) -> Tables:
    ring = job.ring
    result: Tables = {}
    for degree, part, sign in runs_of(job, child, left, tables):
        known = result[degree] if degree in result else np.zeros_like(part)
        result[degree] = known if sign == 0 else (ring.add if sign > 0 else ring.sub)(known, part)
    return result


def transform(job: DirectJob, dense: Array) -> Array:
    for bit in range(job.leaf_bits):
        pairs = dense.reshape(len(dense), -1, 2, 1 << bit)
        without, within = pairs[..., 0, :], pairs[..., 1, :]
        second = job.ring.sub(without, within) if job.signs else without
        dense = np.stack([job.ring.add(without, within), second], -2).reshape(dense.shape)
    return dense


def leaf_values(job: DirectJob, task: int, sides: list[Tables]) -> tuple[Array, list[Array]]:
    """Return the task's points, and x, y and z at each."""
    points, values = np.arange(1 << job.leaf_bits), []
    for tables in sides:
        dense = job.ring.zeros((len(next(iter(tables.values()))), len(points)))
        for degree, table in tables.items():
            dense[:, np.bitwise_count(points) == degree] = table
        values.append(transform(job, dense))
    return points + (task << job.leaf_bits), values


def input_tables(job: DirectJob, batch: Batch) -> list[Tables]:
    return [{size: rows_of(job, name, batch)} for name, size in zip("xyz", job.counts, strict=True)]


def run(job: DirectJob, batch: Batch, poll: Poll) -> Array:
    ring = job.ring

    def descend(node: int, left: int, sides: list[Tables]) -> Array:
        poll()
        if left == job.leaf_bits:
            points, (x, y, z) = leaf_values(job, node, sides)
            return ring.total(negate_odd(ring, ring.mul(ring.mul(x, y), z), points))
        sums = [
            descend(child, left - 1, [substitute(job, child, left, side) for side in sides])
            for child in children_of(job, batch, node, left)
        ]
        return ring.sum(np.stack(sums), 0)

    return descend(0, job.elements, input_tables(job, batch))


def values_per_task(job: DirectJob) -> int:
    return 2 * sum(table_sizes(job.n, job.elements)) // 3 + 2 * 2**job.leaf_bits
