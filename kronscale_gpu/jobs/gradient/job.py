"""The direct route, run forwards and back."""

import math
from dataclasses import dataclass

from ..direct.job import DirectJob


@dataclass(frozen=True, kw_only=True, eq=False)
class GradientJob(DirectJob):
    """The derivatives of a DirectJob's sum by x, by y and by z, end to end."""

    kernel = "gradient"
    on_gpu = False

    @property
    def task_operations(self) -> float:
        return 2 * super().task_operations

    @property
    def width(self) -> int:
        return sum(math.comb(self.elements, size) for size in self.counts)
