"""A tree of contractions over power series, with a root of unity for each repeated edge."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...backends.job import Job

MOST_COPIES = MOST_EDGES = 64
_MOST_INNER_POINTS = 256


@dataclass(frozen=True, kw_only=True, eq=False)
class HafnianEdgesJob(Job):
    """The sum of prod(roots) times the coefficient of t^N in exp(B[0][0] / 2), in complex floats.

    Operands, a row an item: entries, the lower triangle of B, whose vertex 0 holds the loops; and
    radii, one for each edge. An edge with n copies takes each (n + 1)-th root of unity, but the
    first takes 1 alone. The copies rise, and add up to N. With w = t * radius * root, contracting
    the last two vertices, among which B is [[a, b], [b, c]], makes

        B' = B + B[:, uv] [[w^2 c, w (1 - w b)], [w (1 - w b), w^2 a]] B[uv, :] / D

    where D = (1 - w b)^2 - w^2 a c, and takes log D from B[0][0]. A task is the roots of the
    first `outer` edges, the last in its lowest digit.
    """

    kernel = "hafnian_edges"
    on_gpu = False
    copies: tuple[int, ...]

    @property
    def points(self) -> list[int]:
        """The number of roots of each edge."""
        return [1, *(copies + 1 for copies in self.copies[1:])]

    @property
    def length(self) -> int:
        """The coefficients of a series."""
        return sum(self.copies) + 1

    @property
    def outer(self) -> int:
        points, outer = self.points, min(2, len(self.copies))
        while math.prod(points[outer:]) > _MOST_INNER_POINTS:
            outer += 1
        return outer

    @property
    def tasks(self) -> int:
        return math.prod(self.points[: self.outer])

    def entries(self, depth: int) -> int:
        """Count the entries that are left once the edge at this depth is contracted."""
        return math.comb(2 * (len(self.copies) - depth), 2)

    @property
    def task_operations(self) -> float:
        nodes, products = 1.0, 0.0
        for depth, points in enumerate(self.points):
            products += (
                4 * nodes * (self.entries(depth) + 2 * (len(self.copies) - depth)) if depth else 0
            )
            nodes *= points
            products += nodes * (self.entries(depth) + 3)
        return products * self.length * (self.length + 8) / 2 / self.tasks

    def fields(self) -> dict[str, Any]:
        return super().fields() | {"multiplicities": np.array(self.copies), "outer": self.outer}
