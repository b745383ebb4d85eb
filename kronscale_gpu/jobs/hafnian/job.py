"""A tree of contractions over polynomials."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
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
        return _task_operations(self.pairs, self.loop, self.outer)

    @property
    def scale(self) -> Fraction:
        return Fraction(1, 2 ** (self.pairs - 2) if self.signs else 1)

    def vertices(self, depth: int) -> int:
        return 2 * (self.pairs - depth) + self.loop

    def state_size(self, depth: int) -> int:
        return _state_size(self.vertices(depth), depth)

    def fields(self) -> dict[str, Any]:
        return super().fields() | {"signs": self.signs}


def _state_size(vertices: int, depth: int) -> int:
    return (2 + math.comb(vertices, 2)) * (depth + 1)


@lru_cache(256)
def _task_operations(pairs: int, loop: bool, outer: int) -> float:
    sizes = [_state_size(2 * (pairs - depth) + loop, depth) for depth in range(1, pairs)]
    return (
        sum(size * (depth + 4) * 2.0 ** (depth - outer) for depth, size in enumerate(sizes)) + 200
    )
