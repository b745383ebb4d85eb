"""Seeded fits in floats, of which the best is kept."""

from dataclasses import dataclass

import numpy as np

from ....backends.job import Job
from ....rings import Array

HEADER = 4  # a sum's entries before its factors


@dataclass(frozen=True, kw_only=True, eq=False)
class FitsJob(Job):
    """Fits from seeded starts.

    Its sum is the least residual, that fit's start and growth, how many fits were exact, and the
    best fit's factors. The residual is 0 for the first fit that was rounded to rationals. A task is
    `starts` starts.

    The operands are `tensor`, and `start` as (side, row, term), of which each start keeps `rank`
    terms. If `start` is empty, the starts are random.
    """

    kernel = "fits"
    tasks = 2**40
    on_gpu = is_native = False
    side: int
    rank: int
    seed: int

    @property
    def starts(self) -> int:
        return 4 if self.side * self.rank**2 < 1e5 else 1

    @property
    def task_operations(self) -> float:
        step = 3 * self.side**3 * self.rank + 300 * self.side * self.rank**2 + 6 * self.rank**3
        return 200 * (self.starts * step + 3e6)

    @property
    def width(self) -> int:
        return HEADER + 3 * self.side * self.rank

    def add(self, a: Array, b: Array) -> Array:
        best = np.where(b[:, :1] < a[:, :1], b, a)
        best[:, 3] = a[:, 3] + b[:, 3]
        return best
