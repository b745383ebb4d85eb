"""The sum over all signs, or all subsets, of a product of three polynomials."""

import math
from dataclasses import dataclass
from functools import cache

from ...backends.job import Job
from ..colex import Counts, Sizes, counts_of

_LEAF_BITS = 14


def kept_degrees(size: int, elements: int, left: int) -> range:
    """Return the degrees that a side of this size still has while `left` of the elements remain."""
    return range(max(0, size - (elements - left)), min(size, left) + 1)


@cache
def table_sizes(n: Sizes, left: int) -> tuple[int, ...]:
    """Count the coefficients that each side keeps while `left` of the elements remain."""
    counts = counts_of(n)
    return tuple(
        sum(math.comb(left, degree) for degree in kept_degrees(size, sum(counts), left))
        for size in counts
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class DirectJob(Job):
    """The sum over points s of (-1)^|s| x(s) y(s) z(s). Operands: x, y and z, a row an item.

    A set bit of a point gives its element the value -1 with `signs`, or else 0; a clear bit gives
    it 1. A task is the top bits of a point. With signs, the top element is always 1.
    """

    kernel = "direct"
    large_operands = ("x", "y", "z")
    n: Sizes

    @property
    def counts(self) -> Counts:
        return counts_of(self.n)

    @property
    def elements(self) -> int:
        return 3 * self.n if isinstance(self.n, int) else sum(self.n)

    @property
    def signs(self) -> bool:
        return self.ring.has_half

    @property
    def leaf_bits(self) -> int:
        return min(_LEAF_BITS, self.elements - self.signs)

    @property
    def tasks(self) -> int:
        return 2 ** max(0, self.elements - self.signs - _LEAF_BITS)

    @property
    def task_operations(self) -> float:
        return _operations_per_point(self.n) * 2**self.leaf_bits


@cache
def _operations_per_point(n: Sizes) -> float:
    return sum(sum(table_sizes(n, left)) / 2**left for left in range(sum(counts_of(n)))) + 3
