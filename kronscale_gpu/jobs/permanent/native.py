"""The permanent on a CPU: a task in each lane, along a Gray code."""

from ...backends.scratch import Arrangement, in_lanes
from ...backends.speeds import PriceList, pace_of
from .job import PermanentJob

_SQUARE_RATES = {"f": 3e10, "c": 8.5e9}  # real and complex


def arrange(job: PermanentJob, workers: int, memory: int) -> Arrangement:
    return in_lanes(job, lane_values(job))


def lane_values(job: PermanentJob) -> int:
    return (len(job.copies) + 2 * job.inner + 3) * job.columns + job.degree + 1


def rate(job: PermanentJob, prices: PriceList) -> float:
    """Estimate the operations a second. A square matrix of floats keeps its sums in registers."""
    price, pace = prices(job.ring), pace_of(prices)
    if not job.ring.is_exact and job.columns - job.degree < 2 and job.inner > 3:
        return _SQUARE_RATES[job.ring.dtype.kind] / pace
    return 1 / max(1.1e-10 * pace, 0.2 * price.sum + 0.4 * price.product)
