"""Glynn's sum with its products shared between primes."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ...rings import Array, Floats, Modular
from ..permanent.job import PermanentJob, digit_tables

GROUPED_PRIME_BITS = 50
GROUPED_LEAST_INNER = 3  # the kernels take the points of this many rows at once


@dataclass(frozen=True, kw_only=True, eq=False)
class GroupedPermanentJob(PermanentJob):
    """A square matrix of small integers, modulo several primes just below 2^50 at once.

    The matrix is float64 and doubled, so the halved sums are integers. The product of any `group`
    of them is below 2^49, hence exact, and only such products are reduced. There is a sum for
    each prime, and the job's ring is that of the first.
    """

    kernel = "permanent_grouped"
    plain_operands = ("matrix",)
    group: int
    primes: tuple[int, ...]

    @property
    def cost(self) -> float:
        return 1 + 3 * len(self.primes) / self.group

    @property
    def width(self) -> int:
        return 2 * len(self.primes)

    @property
    def scale(self) -> Fraction:
        return Fraction(2, 2**self.degree)

    @property
    def constants(self) -> Array:
        return np.concatenate([Modular(prime).constants for prime in self.primes])

    def add(self, a: Array, b: Array) -> Array:
        return (a + b) % np.array(self.primes, np.uint64).repeat(2)

    def digit_tables(self) -> tuple[Array, Array]:
        return digit_tables(Floats(float), self.copies, tuple(self.free_copies))

    def fields(self) -> dict[str, Any]:
        return super().fields() | {"moduli": np.array([(p, 1 / p) for p in self.primes])}
