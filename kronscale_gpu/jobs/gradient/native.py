"""The gradient on a CPU: the direct route, with derivatives beside each table of values."""

from ...backends.scratch import Arrangement
from ...backends.speeds import PriceList
from ..direct import native as direct
from .job import GradientJob


def arrange(job: GradientJob, workers: int, memory: int) -> Arrangement:
    arrangement = direct.arrange(job, workers, memory, copies=2)
    # Each batch returns a whole gradient, so there are only enough to share out evenly.
    sharers = -(-workers // max(1, job.items))
    batches = sharers if sharers.bit_count() == 1 else 2 ** (4 * sharers - 1).bit_length()
    return arrangement._replace(grain=max(arrangement.grain, job.tasks // batches))


def rate(job: GradientJob, prices: PriceList) -> float:
    return direct.rate(job, prices) / 1.4
