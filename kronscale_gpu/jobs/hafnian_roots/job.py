"""A sum of Hermite polynomials over roots of unity."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...backends.job import Job
from .. import circles


@dataclass(frozen=True, kw_only=True, eq=False)
class HafnianRootsJob(Job):
    """The sum of prod(roots) * h_N over the points x of circles.py, in complex floats, where

        n h_n = (loops . x) h_(n-1) + (x A x) h_(n-2),    h_0 = 1,    N = sum(copies).

    Operand: entries, a row an item, with the loops and then the lower triangle of A. The copies
    rise. A term's size is that of its last step's two parts. A task is a span of points.
    """

    kernel = "hafnian_roots"
    on_gpu = False
    span: ClassVar[int] = 256
    copies: tuple[int, ...]

    @property
    def points(self) -> int:
        return circles.point_count(np.array(self.copies))

    @property
    def tasks(self) -> int:
        return -(-self.points // self.span)

    @property
    def task_operations(self) -> float:
        count = len(self.copies)
        return min(self.span, self.points) * (count * (count + 20) / 2 + 5 * sum(self.copies))

    def fields(self) -> dict[str, Any]:
        sizes = {"repeats": np.array(self.copies), "span": self.span, "points": self.points}
        return super().fields() | sizes
