"""The tree of repeated edges on a CPU, with a task in each lane."""

from ...backends.scratch import Arrangement, in_lanes
from ...backends.speeds import PriceList
from .job import HafnianEdgesJob


def arrange(job: HafnianEdgesJob, workers: int, memory: int) -> Arrangement:
    edges = len(job.copies)
    series = sum(3 * job.entries(depth) + 6 for depth in range(edges)) + 4 + 4 * edges
    return in_lanes(job, series * job.length + job.entries(-1), grain=8)


def rate(job: HafnianEdgesJob, prices: PriceList) -> float:
    return 1 / (0.5 * prices(job.ring).product)
