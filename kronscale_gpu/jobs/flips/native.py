"""The walks on a CPU, one for each thread."""

from ...backends.scratch import SLACK, Arrangement
from ...backends.speeds import PriceList
from .job import FlipsJob


def arrange(job: FlipsJob, workers: int, memory: int) -> Arrangement:
    terms = job.rank + job.margin
    return Arrangement(12 * terms**2 + 60 * terms + SLACK)


def rate(job: FlipsJob, prices: PriceList) -> float:
    return 1e9
