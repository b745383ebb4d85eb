"""A factor in compressed sparse rows, applied to the middle axis of an array."""

from dataclasses import dataclass
from typing import Any

from ...backends.job import Job

_TASK_VALUES = 1 << 12


@dataclass(frozen=True, kw_only=True, eq=False)
class SparseJob(Job):
    """The map target = factor @ source, along the middle of (outer, -, inner). Operands:

    starts, indices, entries  the factor's rows
    source, target

    A task is `span` lines, each one row of the factor at one outer place. The job's one sum is as
    that of `KronJob`.
    """

    kernel = "sparse"
    width = 1
    is_map = True
    rows: int
    columns: int
    entry_count: int
    outer: int
    inner: int

    @property
    def span(self) -> int:
        return max(1, _TASK_VALUES // self.inner)

    @property
    def tasks(self) -> int:
        return -(-self.outer * self.rows // self.span)

    @property
    def task_operations(self) -> float:
        return self.outer * (self.entry_count + 2 * self.rows) * self.inner / self.tasks

    def lines(self, first_task: int, end_task: int) -> range:
        return range(first_task * self.span, min(end_task * self.span, self.outer * self.rows))

    def fields(self) -> dict[str, Any]:
        return super().fields() | {"span": self.span}
