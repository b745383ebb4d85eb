"""A sparse mode on a CPU, with the lanes along the inner axis. It needs no scratch."""

from ...backends.scratch import Arrangement
from ...backends.speeds import PriceList
from .job import SparseJob

_ENTRY_SECONDS = 8e-10  # to fetch an entry and its place, for all of the inner axis


def arrange(job: SparseJob, workers: int, memory: int) -> Arrangement:
    return Arrangement(0)


def rate(job: SparseJob, prices: PriceList) -> float:
    return 1 / (2 * prices(job.ring).product + _ENTRY_SECONDS / min(job.inner, 16))
