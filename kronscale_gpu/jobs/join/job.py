"""The join of three families of sets."""

from dataclasses import dataclass

from ...backends.job import Job

MOST_SETS = 2**31 - 1  # of one side, since the kernel numbers them in 32 bits
LOOKUP_OPERATIONS = 60  # A look-up in the hash table takes as long as testing so many pairs.


@dataclass(frozen=True, kw_only=True, eq=False)
class JoinJob(Job):
    """The sum of x[A] y[B] z[C] over the disjoint pairs (A, B) whose complement C is a set of z.

    The operands `x_sets`, `y_sets` and `z_sets` are bitmasks in increasing order. The operands x, y
    and z have a value for each of those sets, and a row for each item. A task is `span` sets of x.
    """

    kernel = "join"
    on_gpu = False
    large_operands = ("x", "y", "z")
    plain_operands = ("x_sets", "y_sets", "z_sets")
    elements: int
    x_count: int
    y_count: int
    z_count: int
    pairs_per_hit: int  # One pair in so many is disjoint, if the sets are random.

    @property
    def span(self) -> int:
        return max(1, min(128, 2**24 // self.y_count))

    @property
    def tasks(self) -> int:
        return -(-self.x_count // self.span)

    @property
    def task_operations(self) -> float:
        pairs = self.x_count * self.y_count / self.tasks
        return pairs * (1 + LOOKUP_OPERATIONS / self.pairs_per_hit)
