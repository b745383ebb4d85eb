"""Elementwise multiply-accumulate in any ring. numpy has no fast product for GF(2^k)."""

from dataclasses import dataclass
from typing import Any

from ...backends.job import Job


@dataclass(frozen=True, kw_only=True, eq=False)
class ProductJob(Job):
    """The map target = sum over t of left[t] * right[t]. A task is `SPAN` entries."""

    SPAN = 4096

    kernel = "products"
    on_gpu = False
    is_map = True
    terms: int
    length: int

    @property
    def tasks(self) -> int:
        return -(-self.length // self.SPAN)

    @property
    def task_operations(self) -> float:
        return 3 * self.terms * min(self.SPAN, self.length)

    def fields(self) -> dict[str, Any]:
        return super().fields() | {"span": self.SPAN}
