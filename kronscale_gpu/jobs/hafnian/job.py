"""A tree of contractions over polynomials."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from ...backends.job import Job


@dataclass(frozen=True, kw_only=True, eq=False)
class HafnianJob(Job):
    """The sieve by pair contraction, for two pairs or more. Operand: states, a row an item.

    Entries are polynomials in t. Contracting the last two vertices u and v at the point s makes

        g' = g (1 + s t (B[u][v] + D[u] D[v]))
        B'[j][k] = B[j][k] + s t (B[u][j] B[v][k] + B[v][j] B[u][k])

    and treats the loops D as the entries of one more vertex. As in DirectJob, s is +1 or -1 with
    `signs`, the first being +1, and otherwise 1 or 0. A task is the points of the first `outer`
    contractions, the first in its top bit. A row is a state as in kernels/hafnian/state.h.
    """

    kernel = "hafnian"
    pairs: int
    loop: bool
    outer: int

    @property
    def signs(self) -> bool:
        return self.ring.has_half

    @property
    def tasks(self) -> int:
        return 2 ** (self.outer - self.signs)

    @property
    def task_operations(self) -> float:
        work = [self.state_size(depth + 1) * (depth + 4) for depth in range(self.pairs - 1)]
        return sum(w * 2.0 ** (depth - self.outer) for depth, w in enumerate(work)) + 200

    @property
    def scale(self) -> Fraction:
        return Fraction(1, 2 ** (self.pairs - 2) if self.signs else 1)

    def vertices(self, depth: int) -> int:
        return 2 * (self.pairs - depth) + self.loop

    def state_size(self, depth: int) -> int:
        return (2 + math.comb(self.vertices(depth), 2)) * (depth + 1)

    def fields(self) -> dict[str, Any]:
        return super().fields() | {"signs": self.signs}
