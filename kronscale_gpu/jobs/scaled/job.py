"""The scaled route as a job with a task for each intersection type."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...backends.job import Job
from ...rings import Array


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
        """Yield the signatures of these tasks, each with its arrangements among them."""
        first, last = np.searchsorted(self.starts, [first_task, end_task - 1], "right") - 1
        for signature in range(first, last + 1):
            start, end = self.starts[signature : signature + 2].tolist()
            yield signature, range(max(first_task, start) - start, min(end_task, end) - start)

    def mode_shapes(self) -> Array:
        """Return the rows of `shapes` as [signature][mode], padded with ones."""
        return np.where(self.modes[..., None] >= 0, self.shapes[self.modes], 1).astype(float)

    def signature_operations(self) -> Array:
        """Count the multiply-adds for one type of each signature, as if factors were dense."""
        shapes = self.mode_shapes()
        terms = shapes[..., 0].cumprod(1)
        unread = shapes[:, ::-1, 1:].cumprod(1)[:, ::-1].sum(2)
        return (terms * unread * (self.modes >= 0)).sum(1) + 2 * terms[:, -1]
