"""The subset programme as a job, with a table of subsets for each node."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...rings import Array
from ..levelled.job import GraphJob


@dataclass(frozen=True, kw_only=True, eq=False)
class SubsetsJob(GraphJob):
    """The subset programme: target[task][output] is the table, in colex order, of the paths from
    the node starts[task] of the level before the first. A start of -1 means the source.
    """

    kernel = "subsets"
    on_gpu = False
    is_map = True
    starts: Array
    form_density: float  # the share of the forms' coefficients that are not zero

    @property
    def tasks(self) -> int:
        return len(self.starts)

    @property
    def widest(self) -> int:
        return max(super().widest, int(self.starts.max()) + 1)

    @property
    def sizes(self) -> range:
        """The size of the subsets at each level."""
        first = int(self.starts[0] >= 0)
        return range(first, first + len(self.layers))

    @property
    def length(self) -> int:
        return math.comb(self.variables, self.sizes.stop - 1)

    @property
    def longest(self) -> int:
        return math.comb(self.variables, min(self.sizes.stop - 1, self.variables // 2))

    @property
    def task_operations(self) -> float:
        lengths = [(size + 4) * (math.comb(self.variables, size) + 32.0) for size in self.sizes]
        return float(self.level_sizes @ np.array(lengths)) + len(self.ends) * self.length

    def fields(self) -> dict[str, Any]:
        return super().fields() | {"widest": self.widest, "longest": self.longest}
