"""Seeded walks from one decomposition, of which the best is kept."""

from dataclasses import dataclass

import numpy as np

from ...backends.job import Job
from ...rings import Array

WARMTH = 5  # a flip that adds k entries is made with chance 5 / (5 + k): sparse terms merge sooner


@dataclass(frozen=True, kw_only=True, eq=False)
class FlipsJob(Job):
    """Walks whose sum is the lowest rank reached, its first task, all flips made, and its terms.

    Operand: `terms` as (term, side, word), each factor a bitmask of two words. A walk ends with
    `wanted` terms, or after `flips` flips without a gain. After every `patience` of those it splits
    a term, up to `margin` above its best.
    """

    kernel = "flips"
    tasks = 2**40
    on_gpu = False
    rank: int
    wanted: int
    seed: int
    flips: int
    patience: int = 3_000
    margin: int = 3

    @property
    def task_operations(self) -> float:
        return 2 * self.flips * (self.rank + 50)

    @property
    def width(self) -> int:
        return 3 + 6 * self.rank

    def add(self, a: Array, b: Array) -> Array:
        best = np.where(b[:, :1] < a[:, :1], b, a)
        best[:, 2] = a[:, 2] + b[:, 2]
        return best
