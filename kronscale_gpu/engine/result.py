"""What a computation in one ring returns."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..rings import Array, Floats, Ring
from ..rings.floats import times_power_of_two


class Result(NamedTuple):
    """Ring elements, with estimates of the absolute errors of floats.

    Floats and their errors are both to be multiplied by 2^exponents.
    """

    values: Array
    errors: Any = None  # an array, or None
    exponents: Any = 0  # integers that broadcast against the values
    is_sure: bool = False  # finite and accurate, as a large array's maker may know best

    @classmethod
    def concatenate(cls, results: Sequence["Result"]) -> "Result":
        columns = zip(*(result.filled()[:3] for result in results), strict=True)
        values, errors, exponents = map(np.concatenate, columns)
        return cls(values, errors, exponents)

    def filled(self) -> "Result":
        """Return the result with an explicit error and exponent for every value."""
        shape = self.values.shape
        errors = np.zeros(shape) if self.errors is None else self.errors
        return Result(self.values, errors, np.zeros(shape, np.int64) + self.exponents)

    def reshape(self, shape: tuple[int, ...]) -> "Result":
        errors = None if self.errors is None else self.errors.reshape(shape)
        exponents = self.exponents
        if isinstance(exponents, np.ndarray) and exponents.ndim:
            if exponents.shape != self.values.shape:
                exponents = np.broadcast_to(exponents, self.values.shape)
            exponents = exponents.reshape(shape)
        return Result(self.values.reshape(shape), errors, exponents, self.is_sure)

    def taken(self, items: Any) -> "Result":
        values, errors, exponents = (part[items] for part in self.filled()[:3])
        return Result(values, errors, exponents)

    def shifted(self, exponents: Any) -> "Result":
        return self._replace(exponents=self.exponents + exponents)

    def updated(self, items: Any, better: "Result") -> "Result":
        values, errors, exponents = (part.copy() for part in self.filled()[:3])
        errors = errors.astype(float, copy=False)
        values[items], errors[items], exponents[items] = better.filled()[:3]
        return Result(values, errors, exponents)

    def at(self, exponents: Any) -> "Result":
        """Express the same floats with these exponents."""
        shifts = np.clip(self.exponents - exponents, -9999, 9999)
        errors = None if self.errors is None else times_power_of_two(self.errors, shifts)
        return Result(times_power_of_two(self.values, shifts), errors, exponents)

    def normalised(self) -> "Result":
        """Express the floats with values near 1, so that they can be multiplied."""
        filled = self.filled()
        return filled.at(
            filled.exponents + np.frexp(np.maximum(abs(filled.values), filled.errors))[1]
        )

    def times(self, ring: Ring, other: "Result") -> "Result":
        if ring.is_exact:
            return Result(ring.mul(self.values, other.values))
        with np.errstate(all="ignore"):
            a, b = self.normalised(), other.normalised()
            errors = a.errors * (abs(b.values) + b.errors) + abs(a.values) * b.errors
            return Result(a.values * b.values, errors, a.exponents + b.exponents)

    def plus(self, ring: Ring, other: "Result") -> "Result":
        if ring.is_exact:
            return Result(ring.add(self.values, other.values))
        with np.errstate(all="ignore"):
            a, b = self.normalised(), other.normalised()
            a_counts, b_counts = ((factor.values != 0) | (factor.errors != 0) for factor in (a, b))
            takes_a = a_counts & ((a.exponents > b.exponents) | ~b_counts)
            common = np.where(takes_a, a.exponents, b.exponents)
            a, b = a.at(common), b.at(common)
            return Result(a.values + b.values, a.errors + b.errors, common)


def scaled_sums(ring: Ring, sums: Array, scale: int | Fraction = 1) -> Result:
    """Return a job's sums times `scale`. For floats, rounding costs about an ulp of each term."""
    if isinstance(ring, Floats):
        factor = float(scale)
        with np.errstate(all="ignore"):
            return Result(sums[:, 0] * factor, abs(sums[:, 1]) * (abs(factor) * ring.epsilon))
    return Result(sums[:, 0] if scale == 1 else ring.mul(sums[:, 0], ring.lift(scale)))
