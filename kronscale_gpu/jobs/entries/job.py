"""Every entry of a sum of rank-one terms, beside that of P_d."""

from dataclasses import dataclass

import numpy as np

from ...backends.job import Job
from ...rings import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class EntriesJob(Job):
    """A comparison whose sum is not zero if some entry differs. A task is one set A.

    Operands: `masks`, the sets; `u` and `v` as (set, term); and `w` as (term, set).
    """

    kernel = "entries"
    width = 1
    on_gpu = False
    side: int
    rank: int
    products: int  # of u and v that are not zero, in an average task

    @property
    def tasks(self) -> int:
        return self.side

    @property
    def task_operations(self) -> float:
        return self.side * (self.products + self.rank)

    def add(self, a: Array, b: Array) -> Array:
        return np.maximum(a, b)
