"""The sum over all signs, or all subsets, of a product of three polynomials."""

import math
from dataclasses import dataclass
from functools import cache

from ...backends.job import Job


def kept_degrees(n: int, elements: int) -> range:
    """Return the degrees that can still occur while `elements` of the 3n are left."""
    return range(max(0, elements - 2 * n), n + 1)


@cache
def table_size(n: int, elements: int) -> int:
    """Count the coefficients that the direct route keeps while `elements` of the 3n are left."""
    return sum(math.comb(elements, k) for k in kept_degrees(n, elements))


@dataclass(frozen=True, kw_only=True, eq=False)
class DirectJob(Job):
    """The sum over points s of (-1)^|s| x(s) y(s) z(s). Operands: x, y and z, a row an item.

    A set bit of a point gives its element the value -1 with `signs`, or else 0; a clear bit gives
    it 1. A task is the top bits of a point. With signs, the top element is always 1.
    """

    kernel = "direct"
    large_operands = ("x", "y", "z")
    n: int

    @property
    def signs(self) -> bool:
        return self.ring.has_half

    @property
    def leaf_bits(self) -> int:
        return min(14, 3 * self.n - self.signs)

    @property
    def tasks(self) -> int:
        return 2 ** (3 * self.n - self.signs - self.leaf_bits)

    @property
    def task_operations(self) -> float:
        return _operations_per_point(self.n) * 2**self.leaf_bits


@cache
def _operations_per_point(n: int) -> float:
    return 3 * sum(table_size(n, left) / 2**left for left in range(3 * n)) + 3
