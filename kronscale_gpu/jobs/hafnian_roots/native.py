"""The sum of Hermite polynomials on a CPU, with a point in each lane."""

from ...backends.scratch import SLACK, Arrangement
from ...backends.speeds import PriceList
from .job import HafnianRootsJob


def arrange(job: HafnianRootsJob, workers: int, memory: int) -> Arrangement:
    return Arrangement(SLACK)


def rate(job: HafnianRootsJob, prices: PriceList) -> float:
    return 1 / (0.6 * prices(job.ring).product)
