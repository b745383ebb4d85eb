"""The hafnian's sieve on a CPU: a task in each lane, with two states for each depth."""

from ...backends.scratch import Arrangement, in_lanes
from ...backends.speeds import PriceList
from .job import HafnianJob

# Of a product's price in a plain loop: tiles save loads, and some rings reduce a sum only once.
_SHARES = {"montgomery": 0.3, "binary": 0.16, "barrett": 0.75}


def arrange(job: HafnianJob, workers: int, memory: int) -> Arrangement:
    states = sum(2 * (job.state_size(depth) + 1) for depth in range(job.pairs))
    return in_lanes(job, states + job.pairs**2)


def rate(job: HafnianJob, prices: PriceList) -> float:
    return 1 / (prices(job.ring).product * _SHARES.get(job.ring.kernel_name, 0.5))
