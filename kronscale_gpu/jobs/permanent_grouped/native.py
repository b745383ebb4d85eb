"""The grouped permanent on a CPU: the plain sum, with scratch for eight points' products."""

from ...backends.scratch import Arrangement, in_lanes
from ...backends.speeds import PriceList, pace_of
from ..permanent.native import lane_values
from .job import GroupedPermanentJob


def arrange(job: GroupedPermanentJob, workers: int, memory: int) -> Arrangement:
    return in_lanes(job, lane_values(job) + 8 * job.columns + job.width)


def rate(job: GroupedPermanentJob, prices: PriceList) -> float:
    return 3e10 / (job.cost * pace_of(prices))
