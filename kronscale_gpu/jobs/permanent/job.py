"""Glynn's and Ryser's sums, with multiplicities."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...backends.job import Job
from ...rings import Array, Ring


@dataclass(frozen=True, kw_only=True, eq=False)
class PermanentJob(Job):
    """Glynn's sum where 2 has an inverse, and Ryser's elsewhere. Operand: matrix, a row an item.

    A point says how many copies of each row are negated (Glynn) or left out (Ryser); one copy of
    the last row is never negated. Its term is the elementary symmetric polynomial, of the degree
    that counts all copies, of the column sums. A task is a mixed-radix number with a digit for
    each row, the first the lowest, and covers all points of the first `inner` rows, which are
    single. Glynn's sums are halved, so that in both forms a step subtracts the row.
    """

    kernel = "permanent"
    copies: tuple[int, ...]
    columns: int
    inner: int

    @property
    def degree(self) -> int:
        return sum(self.copies)

    @property
    def free_copies(self) -> tuple[int, ...]:
        """The number of copies of each row that its digit counts."""
        return _digits(self.copies, self.inner, self.ring.has_half).free_copies

    @property
    def tasks(self) -> int:
        return _digits(self.copies, self.inner, self.ring.has_half).tasks

    @property
    def task_operations(self) -> float:
        degree = self.degree
        degrees = min(degree, self.columns - degree + 1)
        return self.columns * (2**self.inner * (1 + degrees) + 3 * len(self.copies)) + 200

    @property
    def scale(self) -> int | Fraction:
        return 2 if self.ring.has_half else 1

    def digit_tables(self) -> tuple[Array, Array]:
        """Return the row's coefficient and the point's weight, for each row and digit."""
        return digit_tables(self.ring, self.copies, self.free_copies)

    def fields(self) -> dict[str, Any]:
        coefficients, weights = self.digit_tables()
        return super().fields() | {
            "rows": len(self.copies),
            "degree": self.degree,
            "digit_starts": _digits(self.copies, self.inner, self.ring.has_half).starts,
            "coefficients": coefficients,
            "weights": weights,
            "safe_exponent": 900 // self.degree,
        }


class _Digits(NamedTuple):
    free_copies: tuple[int, ...]
    tasks: int
    starts: Array  # of each row's entries in the digit tables


@lru_cache(256)
def _digits(copies: tuple[int, ...], inner: int, has_half: bool) -> _Digits:
    free = [0] * inner + list(copies[inner:])
    if has_half:
        free[-1] -= 1
    radices = [count + 1 for count in free]
    return _Digits(tuple(free), math.prod(radices), np.cumsum([0, *radices], dtype=np.int32))


@lru_cache(64)
def digit_tables(ring: Ring, copies: tuple[int, ...], free: tuple[int, ...]) -> tuple[Array, Array]:
    unit = Fraction(1, 2) if ring.has_half else 1
    coefficients, weights = [], list[Any]()
    for all_copies, free_copies in zip(copies, free, strict=True):
        weight = 1
        for digit in range(free_copies + 1):
            coefficients.append(all_copies * unit - digit)
            weights.append(weight)
            weight = -weight * (free_copies - digit) // (digit + 1)
    if not ring.is_exact:  # an overflow here shows in the result
        weights = [weight if abs(weight) < 2**1023 else math.inf for weight in weights]
    return ring.lift(coefficients), ring.lift(weights)
