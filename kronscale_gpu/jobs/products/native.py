"""It needs no scratch."""

from ...backends.scratch import Arrangement
from .job import ProductJob


def arrange(job: ProductJob, workers: int, memory: int) -> Arrangement:
    return Arrangement(0)


def rate(job: ProductJob) -> float:
    return 5e9 / job.cost
