"""The tables of two levels."""

from ...backends.scratch import SLACK, Arrangement
from ..colex import binomial_table
from .job import SubsetsJob


def arrange(job: SubsetsJob, workers: int, memory: int) -> Arrangement:
    tables = (2 * job.widest + 1) * job.longest * job.ring.dtype.itemsize
    return Arrangement(tables + 2 * job.widest + SLACK, 1, {"binomials": binomial_table()})


def rate(job: SubsetsJob) -> float:
    return 5e9 / job.cost
