"""A task in each lane, with every form and two levels."""

import numpy as np

from ...backends.scratch import Arrangement, in_lanes, lanes
from ...backends.speeds import prices
from .job import LevelledJob


def arrange(job: LevelledJob, workers: int, memory: int) -> Arrangement:
    return in_lanes(job, job.form_count + 2 * job.widest + job.width, grain=lanes(job))


def rate(job: LevelledJob) -> float:
    """An edge of weight 1 is only a sum."""
    own, nodes = prices(job.ring, is_sieve=True), job.layers[:, :2]
    weighted = np.concatenate([[0], (job.bounds[2::2] - job.bounds[1::2]).cumsum()])[nodes]
    node_count, products = int(np.diff(nodes).sum()), int(np.diff(weighted).sum())
    sums = job.level_sizes.sum() - node_count + job.form_count
    point = node_count * (3.5e-10 + own.product) + products * own.product + 0.85 * sums * own.sum
    start = job.form_count * (3e-9 + job.free * own.sum / 2)
    return job.task_operations / (2**job.inner * point + start)
