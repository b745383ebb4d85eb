"""A way to evaluate P_n on ring elements, and the direct one."""

from abc import ABC, abstractmethod
from fractions import Fraction
from typing import Any

from ..backends.jobs import DirectJob, GradientJob, Job
from ..engine import Result, Run, scaled_sums
from ..rings import Array, Ring


class Route(ABC):
    n: int
    denominator = 1  # an exact result's primes must not divide it
    identity: Any = "direct"  # for a checkpoint

    @abstractmethod
    def job(self, run: Run, ring: Ring, items: int) -> Job:
        """Without operands. Refuses a ring that the route cannot serve."""

    @abstractmethod
    def evaluate(self, run: Run, ring: Ring, x: Array, y: Array, z: Array) -> Result:
        """P_n for each row. A side with a single row serves all."""


class DirectRoute(Route):
    """Pratt's sum over signs, or Ryser's where 2 has no inverse. It needs n >= 1."""

    def __init__(self, n: int) -> None:
        self.n = n

    def job(self, run: Run, ring: Ring, items: int) -> DirectJob:
        return DirectJob(ring=ring, items=items, n=self.n)

    def scale(self, ring: Ring) -> Fraction:
        return Fraction(1, 2 ** (3 * self.n - 1) if ring.has_half else 1)

    def evaluate(self, run: Run, ring: Ring, x: Array, y: Array, z: Array) -> Result:
        job = self.job(run, ring, max(len(x), len(y), len(z)))
        return scaled_sums(ring, run.execute(job.bind(x=x, y=y, z=z)), self.scale(ring))

    def gradient(self, run: Run, ring: Ring, x: Array, y: Array, z: Array) -> Array:
        """(item, side, subset)"""
        job = GradientJob(ring=ring, items=max(len(x), len(y), len(z)), n=self.n)
        slopes = run.execute(job.bind(x=x, y=y, z=z)).reshape(job.items, 3, -1)
        for part in slopes.reshape(3, -1):  # in thirds, for smaller temporaries
            part[:] = ring.mul(part, ring.lift(self.scale(ring)))
        return slopes
