"""A task in each lane, with two states for each depth."""

from ...backends.scratch import Arrangement, in_lanes
from ...backends.speeds import prices
from .job import HafnianJob


def arrange(job: HafnianJob, workers: int, memory: int) -> Arrangement:
    states = sum(2 * (job.state_size(depth) + 1) for depth in range(job.pairs))
    return in_lanes(job, states + job.pairs**2)


def rate(job: HafnianJob) -> float:
    return 1 / (prices(job.ring).product * (0.6 if job.ring.dtype.kind == "f" else 0.88))
