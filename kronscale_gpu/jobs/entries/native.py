"""The comparison on a CPU. The sets C lie in the lanes, and vanishing terms are left out."""

from ...backends.scratch import SLACK, Arrangement
from ...backends.speeds import PriceList
from .job import EntriesJob


def arrange(job: EntriesJob, workers: int, memory: int) -> Arrangement:
    return Arrangement(32 * job.side + SLACK)


def rate(job: EntriesJob, prices: PriceList) -> float:
    return 1 / (prices(job.ring).product * (0.4 if job.ring.kernel_name == "binary" else 1))
