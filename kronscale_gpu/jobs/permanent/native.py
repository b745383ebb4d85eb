"""A task in each lane, along a Gray code."""

from ...backends.scratch import Arrangement, in_lanes
from .job import PermanentJob


def arrange(job: PermanentJob, workers: int, memory: int) -> Arrangement:
    return in_lanes(job, lane_values(job))


def lane_values(job: PermanentJob) -> int:
    return (len(job.copies) + job.inner + 2) * job.columns + job.degree + 1


def rate(job: PermanentJob) -> float:
    return 5e9 / job.cost
