"""A task in each lane, with every form and two levels."""

from ...backends.scratch import Arrangement, in_lanes, lanes
from .job import LevelledJob


def arrange(job: LevelledJob, workers: int, memory: int) -> Arrangement:
    return in_lanes(job, job.form_count + 2 * job.widest + job.width, grain=lanes(job))


def rate(job: LevelledJob) -> float:
    return 5e9 / job.cost
