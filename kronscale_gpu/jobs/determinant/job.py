"""Determinants or adjugates, summed over a cube."""

from dataclasses import dataclass
from typing import Any

from ...backends.job import Job
from ...rings import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class DeterminantJob(Job):
    """The sum of det(base + z * sum y_j steps[j]) over y in {0, 1}^variables, in characteristic 2.

    With `places`, it sums those entries of the adjugate instead, and last the numbers, from 1,
    of the points at which the matrix is singular: those spoil the other sums. A task is the top
    bits of a point, and covers up to `INNER` variables.
    Operands: base, steps, and scales, which holds each item's z.
    """

    INNER = 3

    kernel = "determinant"
    on_gpu = False
    order: int
    variables: int
    places: Array  # flat indices

    @property
    def inner(self) -> int:
        return min(self.INNER, self.variables)

    @property
    def tasks(self) -> int:
        return 2 ** (self.variables - self.inner)

    @property
    def task_operations(self) -> float:
        elimination = self.order**3 / (1 if len(self.places) else 3)
        return 2**self.inner * (elimination + 4 * self.order**2 + 40 * self.order)

    @property
    def width(self) -> int:
        return len(self.places) + 1

    def fields(self) -> dict[str, Any]:
        return super().fields() | {"inner": self.inner}
