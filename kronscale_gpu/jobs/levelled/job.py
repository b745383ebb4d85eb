"""A levelled graph's tables, and its polynomial summed over all points."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ...backends.job import Job
from ...rings import Array

CONSTANT_NODE, SOURCE_NODE = -1, -2


@dataclass(frozen=True, kw_only=True, eq=False)
class GraphJob(Job):
    """A job on a levelled graph, whose nodes are numbered layer by layer.

    A node sums its incoming edges. One whose kind is a linear form reads the level before and
    multiplies by that form; a constant node reads earlier nodes of its own level.

    layers    [level] the first node, the end, and the first form; levels may share their nodes
    kinds     [node] a form, counted from the level's first; CONSTANT_NODE or SOURCE_NODE
    bounds    [2 node] where its edges of weight 1 begin, [2 node + 1] its others; and an end
    sources   [edge] counted within the layer
    ends      [output] a node, counted within the last layer

    Operands: weights [edge], and forms [form][variable].
    """

    layers: Array
    kinds: Array
    bounds: Array
    sources: Array
    ends: Array
    variables: int
    form_count: int

    @property
    def widest(self) -> int:
        return int(np.diff(self.layers[:, :2]).max(initial=1))

    @property
    def level_sizes(self) -> Array:
        """The number of nodes and edges on each level."""
        nodes = self.layers[:, :2]
        return (np.diff(nodes) + np.diff(self.bounds[2 * nodes]))[:, 0].astype(float)

    def product_counts(self) -> tuple[int, int]:
        """Count the nodes and the weighted edges of all levels. Each takes one product."""
        nodes = self.layers[:, :2]
        weighted = np.append(0, (self.bounds[2::2] - self.bounds[1::2]).cumsum())[nodes]
        return int(np.diff(nodes).sum()), int(np.diff(weighted).sum())


@dataclass(frozen=True, kw_only=True, eq=False)
class LevelledJob(GraphJob):
    """Each output's polynomial, summed over the points of the variables as in DirectJob.

    A task is the top bits of a point, and covers the first `inner` variables. With signs the last
    variable is always +1, and the point is halved. The job has one item, and a sum per output.
    """

    kernel = "levelled"

    @property
    def free(self) -> int:
        return max(0, self.variables - self.ring.has_half)

    @property
    def inner(self) -> int:
        """The variables within a task: few enough for short tasks, and for many on any machine."""
        return max(0, min(self.free - 10, 6, 24 - int(self.level_sizes.sum()).bit_length()))

    @property
    def tasks(self) -> int:
        return 2 ** (self.free - self.inner)

    @property
    def task_operations(self) -> float:
        point = 2 * self.level_sizes.sum() + self.form_count
        return float(2**self.inner * point + 2 * self.form_count * self.free)

    @property
    def width(self) -> int:
        return 2 * len(self.ends)

    @property
    def scale(self) -> int:
        return 2 if self.ring.has_half and self.variables else 1

    def fields(self) -> dict[str, Any]:
        fields, ring = super().fields(), self.ring
        coefficients = np.ascontiguousarray(fields.pop("forms").T)
        first_point = ring.sum(coefficients, 0)
        if ring.has_half:
            first_point = ring.mul(first_point, ring.lift(Fraction(1, 2)))
        return fields | {
            "coefficients": coefficients,
            "first_point": np.ascontiguousarray(first_point),
            "inner": self.inner,
            "widest": self.widest,
        }
