"""The determinant sieve on a CPU: a task in each lane, with a matrix for each of its points."""

from ...backends.scratch import Arrangement, in_lanes, lanes
from ...backends.speeds import PriceList
from .job import DeterminantJob


def arrange(job: DeterminantJob, workers: int, memory: int) -> Arrangement:
    values = (job.order + 1) * job.order << job.inner
    return in_lanes(job, values, 8 * job.variables * job.order**2, grain=lanes(job))


def rate(job: DeterminantJob, prices: PriceList) -> float:
    return 1 / (1.3 * prices(job.ring, is_sieve=True).product)
