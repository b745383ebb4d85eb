"""The levelled sieve on a CPU: a task in each lane, with every form and two levels."""

from ...backends.scratch import Arrangement, in_lanes, lanes
from ...backends.speeds import PriceList, pace_of
from .job import LevelledJob


def arrange(job: LevelledJob, workers: int, memory: int) -> Arrangement:
    return in_lanes(job, job.form_count + 2 * job.widest + job.width, grain=lanes(job))


def rate(job: LevelledJob, prices: PriceList) -> float:
    """Estimate the operations a second, where an edge of weight 1 costs only a sum."""
    price, (node_count, products) = prices(job.ring, is_sieve=True), job.product_counts()
    pace = pace_of(prices)
    sums = job.level_sizes.sum() - node_count + job.form_count
    point = (
        node_count * (3.5e-10 * pace + price.product)
        + products * price.product
        + 0.85 * sums * price.sum
    )
    start = job.form_count * (3e-9 * pace + job.free * price.sum / 2)
    return job.task_operations / (2**job.inner * point + start)
