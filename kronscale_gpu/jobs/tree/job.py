"""The scaled route as a job with a task for each leaf of its tree."""

from dataclasses import dataclass
from typing import Any

from ...backends.job import Job
from .tree import Tree


@dataclass(frozen=True, kw_only=True, eq=False)
class TreeJob(Job):
    """P_n as the weighted sum of a tree's leaves, which are numbered depth first. Operands:

    x, y, z           a row an item
    entries, weights  those of `tree.sparse`, in the ring
    """

    kernel = "tree"
    large_operands = ("x", "y", "z")
    tree: Tree

    @property
    def tasks(self) -> int:
        return self.tree.leaves

    @property
    def task_operations(self) -> float:
        return self.tree.operations / self.tasks

    @property
    def operations(self) -> float:
        return self.items * self.tree.operations

    def fields(self) -> dict[str, Any]:
        a, b, c = root = self.tree.root
        sizes = {"x_size": a, "y_size": b, "z_size": c, "n": max(root), "leaf": self.tree.leaf}
        return super().fields() | self.tree.tables | sizes
