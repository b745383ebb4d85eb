"""The intersection types of the top elements, as the tasks of one job."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ....backends.job import Job
from ....jobs.colex import Counts, sizes_from
from ....jobs.direct.job import DirectJob
from ....jobs.tree.job import TreeJob
from ....jobs.tree.tree import Block, SparseTerms, Tree
from ....rings import Array, Floats
from .census import census


def _element_to(side: int) -> SparseTerms:
    sides = np.arange(3, dtype=np.int8)
    bounds = np.array([[[0, 1], [1, 2], [2, 3]]])
    return SparseTerms(
        bounds, (sides == side).astype(int), sides, np.ones(3, int), np.ones(1, object)
    )


# One element, which goes to x, to y or to z.
ELEMENT = Block(np.eye(3, dtype=int), [_element_to(side) for side in range(3)])


@dataclass(frozen=True, kw_only=True, eq=False)
class TypesJob(Job):
    """P as the weighted sum of the nodes at one level of a tree, which are smaller P's. Operands:

    x, y, z           a `Side` each
    entries, weights  those of `tree.sparse`, in the ring
    growth, residual  for the errors of floats, as `estimated` takes them

    A task is a mixed-radix number with a digit for each of the top `levels` blocks: the number of
    one of its terms. It adds nothing if it gives a side too many elements. A node is the sum of its
    children, so an aligned run of tasks can be computed as one node of a higher level, though of
    none above `least_level`. In floats the second entry of a sum is its error, in ulps.
    """

    kernel = "types"
    large_operands = ("x", "y", "z", "growth", "residual")
    plain_operands = ("x", "y", "z")
    tree: Tree
    levels: int
    least_level: int
    is_direct: bool  # or else a node goes on down the tree

    def span(self, level: int) -> int:
        """Count the tasks under a node."""
        return math.prod(block.terms for block in self.tree.blocks[level : self.levels])

    @property
    def tasks(self) -> int:
        return self.span(0)

    @property
    def task_operations(self) -> float:
        return _operations(self.tree, self.least_level, self.is_direct) / self.tasks

    def ends_directly(self, level: int) -> bool:
        """Say whether a level's nodes take the direct route. A tree's leaves always do."""
        return self.is_direct or level == len(self.tree.blocks)

    def inner(self, level: int, counts: Counts, items: int) -> Job:
        """Return the job of so many nodes, without their operands."""
        if self.ends_directly(level):
            return DirectJob(ring=self.ring, items=items, n=sizes_from(counts))
        return TreeJob(ring=self.ring, items=items, tree=_subtree(self.tree, level, counts))

    def terms_from(self, level: int) -> dict[str, Array]:
        """Return the entries and the weights of the blocks from this level down."""
        above = [terms for block in self.tree.blocks[:level] for terms in block.restrictions]
        return {
            "entries": self.operands["entries"][sum(len(terms.entries) for terms in above) :],
            "weights": self.operands["weights"][sum(len(terms.weights) for terms in above) :],
        }


@lru_cache(256)
def _subtree(tree: Tree, level: int, counts: Counts) -> Tree:
    return Tree(sizes_from(counts), tree.leaf, tree.blocks[level:]) if level else tree


@lru_cache(64)
def _operations(tree: Tree, level: int, is_direct: bool) -> float:
    if not is_direct:
        return tree.operations
    found = census(tree, level)
    return sum(
        nodes * DirectJob(ring=Floats(float), n=sizes_from(counts)).operations
        for counts, nodes in zip(found.counts, found.nodes.tolist(), strict=True)
    )
