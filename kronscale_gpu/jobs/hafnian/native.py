"""A task in each lane, with a state for each depth."""

from ...backends.scratch import Arrangement, in_lanes
from ...backends.speeds import prices
from .job import HafnianJob


def arrange(job: HafnianJob, workers: int, memory: int) -> Arrangement:
    sizes = [(job.state_size(d) + 8) * (1 + (d > job.outer)) for d in range(job.pairs)]
    return in_lanes(job, sum(sizes))


def rate(job: HafnianJob) -> float:
    return 1 / (prices(job.ring).product * (0.6 if job.ring.dtype.kind == "f" else 0.88))
