"""What a computation in one ring returns."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..rings import Array, Floats, Ring
from ..rings.floats import times_power_of_two


class Result(NamedTuple):
    """Ring elements and, for floats, an estimate of each one's absolute error."""

    values: Array
    errors: Any = None  # an array, or None
    is_vetted: bool = False  # known to be finite, and accurate as far as anyone will check

    def reshape(self, shape: tuple[int, ...]) -> "Result":
        errors = None if self.errors is None else self.errors.reshape(shape)
        return Result(self.values.reshape(shape), errors)

    def times_power_of_two(self, exponents: Any) -> "Result":
        errors = None if self.errors is None else times_power_of_two(self.errors, exponents)
        return Result(times_power_of_two(self.values, exponents), errors)


def scaled_sums(ring: Ring, sums: Array, scale: int | Fraction = 1) -> Result:
    """A job's sums times `scale`. For floats, rounding costs about an ulp of each term."""
    if isinstance(ring, Floats):
        factor = float(scale)
        with np.errstate(all="ignore"):
            return Result(sums[:, 0] * factor, abs(sums[:, 1]) * (abs(factor) * ring.epsilon))
    return Result(sums[:, 0] if scale == 1 else ring.mul(sums[:, 0], ring.lift(scale)))
