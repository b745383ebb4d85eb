"""The direct route and its gradient."""

import math
from collections.abc import Iterator

import numpy as np

from ...rings import Array
from ..interface import Batch
from ..jobs import DirectJob, GradientJob, table_size
from .kernel import Poll, ReferenceKernel, negate_odd, rows_of

Tables = dict[int, Array]  # by degree: (side, item, set in colex order)


def _children(job: DirectJob, batch: Batch, node: int, left: int) -> Iterator[int]:
    """The points one element further down that lead to a task of the batch."""
    below = left - 1 - job.leaf_bits
    for child in (2 * node, 2 * node + 1):
        if batch.first_task >> below <= child <= (batch.end_task - 1) >> below:
            yield child


def _runs(
    job: DirectJob, child: int, left: int, tables: Tables
) -> Iterator[tuple[int, Array, int]]:
    """Each run of the tables, with the degree and the sign under which it enters the child."""
    value = 1 if child % 2 == 0 else -1 if job.signs else 0
    for degree, table in tables.items():
        without_top = math.comb(left - 1, degree)
        if degree < left:
            yield degree, table[..., :without_top], 1
        if degree:
            yield degree - 1, table[..., without_top:], value


def _substitute(job: DirectJob, child: int, left: int, tables: Tables) -> Tables:
    ring = job.ring
    result: Tables = {}
    for degree, run, sign in _runs(job, child, left, tables):
        known = result[degree] if degree in result else np.zeros_like(run)
        result[degree] = known if sign == 0 else (ring.add if sign > 0 else ring.sub)(known, run)
    return result


def _transform(job: DirectJob, dense: Array) -> Array:
    for bit in range(job.leaf_bits):
        pairs = dense.reshape(*dense.shape[:2], -1, 2, 1 << bit)
        without, within = pairs[..., 0, :], pairs[..., 1, :]
        second = job.ring.sub(without, within) if job.signs else without
        dense = np.stack([job.ring.add(without, within), second], -2).reshape(dense.shape)
    return dense


def _leaf(job: DirectJob, task: int, tables: Tables) -> tuple[Array, Array]:
    """The task's points, and x, y and z at each."""
    points = np.arange(1 << job.leaf_bits)
    dense = job.ring.zeros((*next(iter(tables.values())).shape[:2], len(points)))
    for degree, table in tables.items():
        dense[..., np.bitwise_count(points) == degree] = table
    return points + (task << job.leaf_bits), _transform(job, dense)


def _inputs(job: DirectJob, batch: Batch) -> Tables:
    return {job.n: np.stack([rows_of(job, name, batch) for name in "xyz"])}


def direct(job: DirectJob, batch: Batch, poll: Poll) -> Array:
    ring = job.ring

    def descend(node: int, left: int, tables: Tables) -> Array:
        poll()
        if left == job.leaf_bits:
            points, (x, y, z) = _leaf(job, node, tables)
            return ring.total(negate_odd(ring, ring.mul(ring.mul(x, y), z), points))
        sums = [
            descend(child, left - 1, _substitute(job, child, left, tables))
            for child in _children(job, batch, node, left)
        ]
        return ring.sum(np.stack(sums), 0)

    return descend(0, 3 * job.n, _inputs(job, batch))


def gradient(job: GradientJob, batch: Batch, poll: Poll) -> Array:
    ring = job.ring

    def descend(node: int, left: int, tables: Tables) -> Tables:
        poll()
        if left == job.leaf_bits:
            points, (x, y, z) = _leaf(job, node, tables)
            products = np.stack([ring.mul(y, z), ring.mul(x, z), ring.mul(x, y)])
            dense = _transform(job, negate_odd(ring, products, points))
            degrees = np.bitwise_count(np.arange(len(points)))
            return {degree: dense[..., degrees == degree] for degree in tables}
        slopes = {degree: np.zeros_like(table) for degree, table in tables.items()}
        for child in _children(job, batch, node, left):
            below = descend(child, left - 1, _substitute(job, child, left, tables))
            for degree, run, sign in _runs(job, child, left, slopes):
                if sign:
                    run[...] = (ring.add if sign > 0 else ring.sub)(run, below[degree])
        return slopes

    return np.hstack(list(descend(0, 3 * job.n, _inputs(job, batch))[job.n]))


def _values(job: DirectJob) -> int:
    return 2 * table_size(job.n, 3 * job.n) + 2 * 2**job.leaf_bits


KERNELS = {
    "direct": ReferenceKernel(direct, _values),
    "gradient": ReferenceKernel(gradient, lambda job: 2 * _values(job)),
}
