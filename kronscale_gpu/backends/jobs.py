"""Jobs: sums of independent, numbered tasks.

A job's sizes are known before its operands exist, so it can be costed and refused first. What a
task means depends on the problem alone, never on the machine, which lets any backend finish a job
that another began. Changing that meaning means raising NUMBERING_VERSION.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np

from ..rings import Array, Ring

NUMBERING_VERSION = 1


@dataclass(frozen=True, kw_only=True, eq=False)
class Job:
    """`items` separate sums of `tasks` tasks each.

    Unless a job says otherwise, a sum has two entries: the value and, in a float ring, the sum of
    its terms' absolute values. An operand with a single row serves every item.
    """

    kernel: ClassVar[str]
    on_gpu: ClassVar[bool] = True
    is_map: ClassVar[bool] = False  # its tasks fill the operand "target"
    large_operands: ClassVar[tuple[str, ...]] = ()  # a checkpoint knows these by their origin

    ring: Ring
    items: int = 1
    operands: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def tasks(self) -> int:
        raise NotImplementedError

    @property
    def task_operations(self) -> float:
        """Ring operations in an average task; a multiply-add counts once."""
        raise NotImplementedError

    @property
    def width(self) -> int:
        return 2

    @property
    def cost(self) -> float:
        """Of one operation on the native backend, with float64 as 1."""
        return self.ring.cost

    @property
    def operations(self) -> float:
        count = self.items * self.tasks
        return count * self.task_operations if count < 2**900 else math.inf

    @property
    def constants(self) -> Array:
        return self.ring.constants

    def add(self, a: Array, b: Array) -> Array:
        """Of two arrays of sums."""
        return self.ring.add(a, b)

    def bind(self, **operands: Any) -> Self:
        return replace(self, operands=self.operands | operands)

    def fields(self) -> dict[str, Any]:
        """The integers and arrays that define the job, by name."""
        plain = {k: v for k, v in vars(self).items() if isinstance(v, int | np.ndarray)}
        return plain | self.operands


@cache
def table_size(n: int, elements: int) -> int:
    """Coefficients that the direct route keeps while `elements` of the 3n are left."""
    return sum(math.comb(elements, k) for k in range(max(0, elements - 2 * n), n + 1))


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
        return _direct_operations_per_point(self.n) * 2**self.leaf_bits


@cache
def _direct_operations_per_point(n: int) -> float:
    return 3 * sum(table_size(n, left) / 2**left for left in range(3 * n)) + 3


@dataclass(frozen=True, kw_only=True, eq=False)
class GradientJob(DirectJob):
    """The derivatives of a DirectJob's sum by x, by y and by z, end to end."""

    kernel = "gradient"
    on_gpu = False

    @property
    def task_operations(self) -> float:
        return 2 * super().task_operations

    @property
    def width(self) -> int:
        return 3 * math.comb(3 * self.n, self.n)


@dataclass(frozen=True, kw_only=True, eq=False)
class ScaledJob(Job):
    """A sum over intersection types of Kronecker products of restricted decompositions.

    A task is a type. Those of signature s are the tasks from starts[s], one for each arrangement
    of the signature's slots over the blocks. Operands:

    x, y, z   a row an item
    factors   matrices of shape (terms, subsets), in triples for x, y and z
    weights   [s] multiplies the signature's sum
    kinds     [s][k] a bit for each slot whose counts are the k-th distinct ones; only the first
              `movable` blocks are arranged, since a short last block has a slot of its own
    slots     [s][slot][side] how many elements of the block the side takes; where the subsets
              of that size start among a block's; how many of them there are
    offsets   [block][elements in earlier blocks][subset] the subset's share of a colex rank

    With no blocks, task t simply takes the t-th run of each operand.
    """

    kernel = "scaled"
    large_operands = ("x", "y", "z")
    n: int
    blocks: int
    movable: int
    block_subsets: int
    starts: Array
    modes: Array  # [s] the triples of factors in order, padded with -1
    shapes: Array  # [triple] terms, then the subsets of x, of y and of z

    @property
    def tasks(self) -> int:
        return int(self.starts[-1])

    @property
    def task_operations(self) -> float:
        return float(np.diff(self.starts) @ self.signature_operations()) / self.tasks

    def signature_ranges(self, first_task: int, end_task: int) -> Iterator[tuple[int, range]]:
        """The signatures that these tasks belong to, each with its arrangements among them."""
        first, last = np.searchsorted(self.starts, [first_task, end_task - 1], "right") - 1
        for signature in range(first, last + 1):
            start, end = self.starts[signature : signature + 2].tolist()
            yield signature, range(max(first_task, start) - start, min(end_task, end) - start)

    def mode_shapes(self) -> Array:
        """[s][mode] as in `shapes`, padded with ones."""
        return np.where(self.modes[..., None] >= 0, self.shapes[self.modes], 1).astype(float)

    def signature_operations(self) -> Array:
        """Multiply-adds for one type of each signature, as if the factors were dense."""
        shapes = self.mode_shapes()
        terms = shapes[..., 0].cumprod(1)
        unread = shapes[:, ::-1, 1:].cumprod(1)[:, ::-1].sum(2)
        return (terms * unread * (self.modes >= 0)).sum(1) + 2 * terms[:, -1]


@dataclass(frozen=True, kw_only=True, eq=False)
class KronJob(Job):
    """target = (factors[0] x factors[1] x ...) source, along the middle of (outer, -, inner).

    A task covers `span` of the inner axis or, if that has length 1, of the outer one. The job's
    one sum is zero unless a result is not finite.
    """

    kernel = "kron"
    is_map = True
    shapes: tuple[tuple[int, int], ...]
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

    @property
    def width(self) -> int:
        return 1

    def sizes(self) -> list[int]:
        """The middle axis's length before each factor, and after the last."""
        return sizes_through(self.shapes)


def sizes_through(shapes: tuple[tuple[int, int], ...]) -> list[int]:
    sizes = [math.prod(columns for _, columns in shapes)]
    for rows, columns in shapes:
        sizes.append(sizes[-1] // columns * rows)
    return sizes


def trailing_groups(shapes: tuple[tuple[int, int], ...], first: int, later: int) -> list[range]:
    """Cuts factors, from the last, into runs whose tiles hold at most so many entries."""
    groups: list[range] = []
    end = len(shapes)
    while end:
        start, limit = end - 1, later if groups else first
        while start and max(sizes_through(shapes[start - 1 : end])) <= limit:
            start -= 1
        groups.append(range(start, end))
        end = start
    return groups
