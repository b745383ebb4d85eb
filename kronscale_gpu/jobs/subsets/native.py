"""The subset programme on a CPU, which keeps the tables of two levels."""

import math

import numpy as np

from ...backends.scratch import SLACK, Arrangement
from ...backends.speeds import PriceList, pace_of
from ..colex import binomial_table
from .job import SubsetsJob


def arrange(job: SubsetsJob, workers: int, memory: int) -> Arrangement:
    tables = (2 * job.widest + 1) * job.longest * job.ring.dtype.itemsize
    return Arrangement(tables + 2 * job.widest + SLACK, 1, {"binomials": binomial_table()})


def rate(job: SubsetsJob, prices: PriceList) -> float:
    """Estimate the operations a second. An edge adds a table, and a form passes once a variable."""
    price, pace, seconds = prices(job.ring), pace_of(prices), 1e-7
    for size, (first, end, _), entries in zip(job.sizes, job.layers, job.level_sizes, strict=True):
        passes = (size + 4) * job.form_density * np.count_nonzero(job.kinds[first:end] >= 0)
        each = passes * (1.3e-9 * pace + 0.6 * price.product) + entries * (
            1.5 * price.sum + price.product / 4
        )
        seconds += each * math.comb(job.variables, size) + 1e-8 * pace * entries
    return job.task_operations / seconds
