"""Elimination on a CPU, with a row's entries in the lanes."""

from ...backends.scratch import SLACK, Arrangement
from ...backends.speeds import PriceList
from ...rings import BinaryField
from .job import EliminationJob


def arrange(job: EliminationJob, workers: int, memory: int) -> Arrangement:
    return Arrangement(4 * job.order * (job.order + 1) + SLACK)


def rate(job: EliminationJob, prices: PriceList) -> float:
    price = prices(job.ring)
    return 1 / (0.35 * price.product if isinstance(job.ring, BinaryField) else price.sum)
