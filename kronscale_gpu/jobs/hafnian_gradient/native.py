"""The gradient on a CPU: the hafnian's sieve, with two tables of derivatives for each state."""

from ...backends.scratch import Arrangement
from ..hafnian import native as hafnian
from .job import HafnianGradientJob

rate = hafnian.rate


def arrange(job: HafnianGradientJob, workers: int, memory: int) -> Arrangement:
    arrangement = hafnian.arrange(job, workers, memory)
    return arrangement._replace(scratch_bytes=3 * arrangement.scratch_bytes)
