"""The contractions of a whole level at once. An array's last axis runs over the powers of t."""

import math

import numpy as np

from ...backends.interface import Batch
from ...backends.reference import rows_of
from ...rings import Array, Poll
from .job import HafnianEdgesJob


def _product(a: Array, b: Array) -> Array:
    product = a[..., :1] * b
    for power in range(1, a.shape[-1]):
        product[..., power:] += a[..., power, None] * b[..., :-power]
    return product


def _recurrence(series: Array, divides: bool) -> Array:
    """Return 1 / (1 - series) or, if it divides by the powers, the f with t f' / f = series."""
    result = np.zeros_like(series)
    result[..., 0] = 1
    for power in range(1, series.shape[-1]):
        terms = series[..., power:0:-1] * result[..., :power]
        result[..., power] = terms.sum(-1) / (power if divides else 1)
    return result


def _contracted(B: Array, factors: Array) -> Array:
    """Contract the last two vertices of B, which is (item, node, vertex, vertex, power)."""

    def times_w(series: Array) -> Array:
        shifted = np.concatenate([np.zeros_like(series[..., :1]), series[..., :-1]], -1)
        return shifted * factors.reshape(*factors.shape, *[1] * (series.ndim - 2))

    block, sides = B[:, :, -2:, -2:], B[:, :, :-2, -2:]
    K = times_w(block[:, :, ::-1])  # Then D is det(1 - K).
    rest = K[:, :, 0, 0] + K[:, :, 1, 1] + _product(K[:, :, 0, 1], K[:, :, 1, 0])
    rest -= _product(K[:, :, 0, 0], K[:, :, 1, 1])
    inverse, powers = _recurrence(rest, False), np.arange(B.shape[-1])
    middle = K[:, :, :, ::-1] * np.array([[1, -1], [-1, 1]])[..., None]
    middle[:, :, [0, 1], [1, 0], 0] += 1
    middle = _product(times_w(middle), inverse[:, :, None, None])
    halves = _product(sides[:, :, :, :, None], middle[:, :, None]).sum(3)
    result = B[:, :, :-2, :-2] + _product(halves[:, :, :, None], sides[:, :, None]).sum(4)
    result[:, :, 0, 0] += _product(rest * powers, inverse) / np.maximum(powers, 1)
    return result


def run(job: HafnianEdgesJob, batch: Batch, poll: Poll) -> Array:
    tasks, vertices = np.arange(batch.first_task, batch.end_task), 2 * len(job.copies) + 1
    B, (j, k) = (
        job.ring.zeros((batch.items, len(tasks), vertices, vertices, job.length)),
        np.tril_indices(vertices),
    )
    B[:, :, j, k, 0] = B[:, :, k, j, 0] = rows_of(job, "entries", batch)[:, None]
    outer_digits, weights = np.unravel_index(tasks, job.points[: job.outer]), np.ones(len(tasks))
    for depth, points in enumerate(job.points):
        poll()
        if depth < job.outer:
            digits = outer_digits[depth]
        else:
            digits = np.tile(np.arange(points), len(weights))
            B, weights = B.repeat(points, 1), weights.repeat(points)
        roots = np.exp(2j * np.pi * digits / points)
        B, weights = (
            _contracted(B, rows_of(job, "radii", batch)[:, depth, None] * roots),
            weights * roots,
        )
    exponentials = _recurrence(B[:, :, 0, 0] * np.arange(job.length) / 2, True)
    return job.ring.total(exponentials[..., -1] * weights)


def values_per_task(job: HafnianEdgesJob) -> int:
    nodes = (math.prod(job.points[job.outer : depth + 1]) for depth in range(len(job.copies)))
    return 2 * job.length * max(count * job.entries(depth - 1) for depth, count in enumerate(nodes))
