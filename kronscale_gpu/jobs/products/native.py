"""Elementwise products on a CPU, which need no scratch."""

from ...backends.scratch import Arrangement
from ...backends.speeds import PriceList
from .job import ProductJob


def arrange(job: ProductJob, workers: int, memory: int) -> Arrangement:
    return Arrangement(0)


def rate(job: ProductJob, prices: PriceList) -> float:
    return 3 / (prices(job.ring).product + 1e-9)
