"""A sum over roots of unity for each of a batch of patterns."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from ...backends.job import Job


class Wanted(IntEnum):
    VALUE, MINORS, GRADIENT = range(3)

    def outputs(self, height: int, length: int) -> int:
        return (1, length, height * length)[self]


@dataclass(frozen=True, kw_only=True, eq=False)
class PermanentRootsJob(Job):
    """The wanted floats of each item, and then their errors. Real floats allow no repeats.

    Operands: `matrices`, complex and of `height` x `length`, and by item its `owners` among them,
    and its patterns `rows` and `columns`. The sum goes over the side with fewer points, or one of
    at most 32 that several items share; for minors over the rows. Its lines are sorted by their
    copies. The tasks share out evenly the points of the fewest last lines that have enough.
    """

    kernel = "permanent_roots"
    on_gpu = False
    wanted: int
    height: int
    length: int
    shares: int
    products: int  # in an average item's value

    @property
    def tasks(self) -> int:
        return self.shares

    @property
    def task_operations(self) -> float:
        return (
            self.products * (1.1 + 2.4 * bool(self.wanted)) + 4 * self.width + 500
        ) / self.shares

    @property
    def width(self) -> int:
        return 2 * Wanted(self.wanted).outputs(self.height, self.length)

    def fields(self) -> dict[str, Any]:
        return super().fields() | {"tasks": self.tasks}
