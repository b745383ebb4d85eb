"""A walk a thread."""

from ...backends.scratch import SLACK, Arrangement
from .job import FlipsJob


def arrange(job: FlipsJob, workers: int, memory: int) -> Arrangement:
    room = job.rank + job.margin
    return Arrangement(12 * room**2 + 60 * room + SLACK)


def rate(job: FlipsJob) -> float:
    return 1e9
