"""The points of a few lines lie in the lanes, and the rest are walked by recursion."""

from ...backends.scratch import SLACK, Arrangement
from ...backends.speeds import PriceList
from .job import PermanentRootsJob


def arrange(job: PermanentRootsJob, workers: int, memory: int) -> Arrangement:
    return Arrangement(1_100_000 + SLACK)


def rate(job: PermanentRootsJob, prices: PriceList) -> float:
    return 1 / prices(job.ring).product
