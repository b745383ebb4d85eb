"""The permanent on a CPU: a task in each lane, along a Gray code."""

from ...backends.scratch import Arrangement, in_lanes
from ...backends.speeds import PriceList
from .job import PermanentJob


def arrange(job: PermanentJob, workers: int, memory: int) -> Arrangement:
    return in_lanes(job, lane_values(job))


def lane_values(job: PermanentJob) -> int:
    return (len(job.copies) + 2 * job.inner + 3) * job.columns + job.degree + 1


def rate(job: PermanentJob, prices: PriceList) -> float:
    """Estimate the operations a second. A real square matrix keeps its sums in registers."""
    is_quick = job.ring.dtype.kind == "f" and job.columns - job.degree < 2 and job.inner > 3
    price = prices(job.ring)
    return 2.8e10 if is_quick else 1 / max(1.1e-10, 0.2 * price.sum + 0.4 * price.product)
