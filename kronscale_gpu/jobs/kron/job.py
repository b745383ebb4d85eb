"""Some modes of Yates's algorithm, a tile at a time."""

import math
from dataclasses import dataclass

from ...backends.job import Job

Shapes = tuple[tuple[int, int], ...]
LARGE_FACTOR = 1 << 16  # entries; such a factor is best given a job of its own
LEAST_UNREPORTED = {True: 2.0**-50, False: 2.0**-400}  # in single precision, and in double
MOST_FACTOR_SIZE = 2**31 - 1  # the kernels number a factor's entries in 32 bits


@dataclass(frozen=True, kw_only=True, eq=False)
class KronJob(Job):
    """The map target = (factors[0] ⊗ factors[1] ⊗ ...) source, along the middle of (outer, -,
    inner).

    A task covers `span` of the inner axis or, if that has length 1, of the outer one. The job's
    one sum is NaN if a result is not finite. Otherwise it is zero, but the native backend makes it
    positive if a float underflowed, and a card if a result is below LEAST_UNREPORTED.
    """

    kernel = "kron"
    width = 1
    is_map = True
    shapes: Shapes
    outer: int
    inner: int
    span: int

    @property
    def tasks(self) -> int:
        if self.inner == 1:
            return -(-self.outer // self.span)
        return self.outer * -(-self.inner // self.span)

    @property
    def task_operations(self) -> float:
        steps = zip(self.sizes(), self.shapes, strict=False)
        per_line = sum(size * (rows + 4) for size, (rows, _) in steps)  # 4: loads and stores
        return per_line * self.outer * self.inner / self.tasks

    def sizes(self) -> list[int]:
        """Return the length of the middle axis before each factor, and after the last."""
        return sizes_through(self.shapes)


def sizes_through(shapes: Shapes) -> list[int]:
    sizes = [math.prod(columns for _, columns in shapes)]
    for rows, columns in shapes:
        sizes.append(sizes[-1] // columns * rows)
    return sizes


def trailing_groups(shapes: Shapes, first: int, later: int) -> list[range]:
    """Cut the factors, from the last, into runs whose tiles hold at most so many entries."""
    groups: list[range] = []
    end = len(shapes)
    while end:
        start, limit = end - 1, later if groups else first
        while start and max(sizes_through(shapes[start - 1 : end])) <= limit:
            start -= 1
        groups.append(range(start, end))
        end = start
    return groups
