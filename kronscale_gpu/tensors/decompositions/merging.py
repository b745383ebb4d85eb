"""Merging the terms that are proportional in two factors, by adding up their third."""

import math
from abc import ABC, abstractmethod
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ...rings import Array, BinaryField, Modular
from ...rings.reproducible import magnitudes
from .restriction import Terms, narrowed

ROUNDING = 2.0**-48  # floats that differ by less than this share count as equal


class Weighted(NamedTuple):
    """Factors of shape (terms, subsets), and a weight for each term."""

    factors: tuple[Array, ...]
    weights: Array

    def take(self, terms: Array) -> "Weighted":
        return Weighted(tuple(factor[terms] for factor in self.factors), self.weights[terms])

    @property
    def size(self) -> tuple[int, int]:
        """The number of terms and of entries that are not zero, for comparing decompositions."""
        return len(self.weights), sum(int(np.count_nonzero(factor)) for factor in self.factors)


class Scalars(ABC):
    """The arithmetic of one decomposition's entries."""

    @abstractmethod
    def weighted(self, terms: Terms) -> Weighted: ...

    @abstractmethod
    def terms(self, weighted: Weighted) -> Terms: ...

    @abstractmethod
    def split(self, rows: Array) -> tuple[Array, Array]:
        """Return the rows normalised, so that proportional ones are equal, and their factors.

        No row may be zero.
        """

    @abstractmethod
    def mul(self, a: Array, b: Array) -> Array: ...

    def add(self, a: Array, b: Array) -> Array:
        return a + b

    def ones(self, count: int) -> Array:
        return np.ones(count, int)


class Integers(Scalars):
    """Exact entries. Rows are made primitive, which brings in no new denominator."""

    def __init__(self, terms: Terms) -> None:
        self._denominator = math.lcm(*(c.denominator for c in terms.coefficients))

    def weighted(self, terms: Terms) -> Weighted:
        weights = np.array([int(c * self._denominator) for c in terms.coefficients], object)
        return Weighted(tuple(side.T for side in terms.sides), narrowed(weights))

    def terms(self, weighted: Weighted) -> Terms:
        coefficients = [Fraction(weight, self._denominator) for weight in weighted.weights.tolist()]
        return Terms(tuple(factor.T for factor in weighted.factors), coefficients)

    def split(self, rows: Array) -> tuple[Array, Array]:
        contents = np.sign(_leading(rows, rows != 0))
        if (abs(rows) == 1).any(1).all():
            return narrowed(rows * contents[:, None]), contents
        contents = contents * abs(np.gcd.reduce(rows, 1))
        return narrowed(rows // contents[:, None]), contents

    def mul(self, a: Array, b: Array) -> Array:
        sums_fit = math.prod(int(abs(array).max(initial=0)) for array in (a, b)) < 2**36  # for sums
        return a * b if sums_fit else a.astype(object) * b.astype(object)


class Rounded(Scalars):
    """Float entries. What rounding has left of a zero, or of a simple ratio, is put right."""

    def weighted(self, terms: Terms) -> Weighted:
        return Weighted(tuple(side.T for side in terms.sides), np.array(terms.coefficients))

    def terms(self, weighted: Weighted) -> Terms:
        return Terms(tuple(factor.T for factor in weighted.factors), weighted.weights.tolist())

    def split(self, rows: Array) -> tuple[Array, Array]:
        sizes = magnitudes(rows)
        contents = _leading(rows, sizes >= 0.7 * sizes.max(1, keepdims=True))  # no usual ratio
        rows = rows / contents[:, None]
        simple = np.round(12 * rows) / 12
        return np.where(magnitudes(rows - simple) < ROUNDING, simple, rows) + 0.0, contents

    def mul(self, a: Array, b: Array) -> Array:
        return a * b

    def add(self, a: Array, b: Array) -> Array:
        return np.where(magnitudes(a + b) <= ROUNDING * magnitudes(a), 0, a + b)


class Elements(Scalars):
    """Entries in a finite field, as residues or bit patterns."""

    def __init__(self, field: Modular | BinaryField) -> None:
        self._field = field

    def _encoded(self, values: Any) -> Array:
        is_pattern = isinstance(self._field, BinaryField)
        return np.array(values, np.uint64) if is_pattern else self._field.lift(values)

    def weighted(self, terms: Terms) -> Weighted:
        factors = tuple(self._encoded(side.T) for side in terms.sides)
        return Weighted(factors, self._encoded(terms.coefficients))

    def terms(self, weighted: Weighted) -> Terms:
        decode = self._field.decode
        sides = tuple(narrowed(decode(factor).T.astype(object)) for factor in weighted.factors)
        return Terms(sides, decode(weighted.weights).tolist())

    def split(self, rows: Array) -> tuple[Array, Array]:
        field, contents = self._field, _leading(rows, rows != 0)
        if isinstance(field, BinaryField):
            inverses = field.inverse(contents)
        else:  # a file may name a modulus that is not prime
            units = [c if field.inverts(c) else 1 for c in field.decode(contents).tolist()]
            contents = field.lift(units)
            inverses = field.lift([pow(unit, -1, field.modulus) for unit in units])
        rows, moved = rows.copy(), contents != field.units[0]
        rows[moved] = field.mul(rows[moved], inverses[moved, None])
        return rows, contents

    def mul(self, a: Array, b: Array) -> Array:
        return self._field.mul(a, b)

    def add(self, a: Array, b: Array) -> Array:
        return self._field.add(a, b)

    def ones(self, count: int) -> Array:
        return self._field.lift(np.ones(count, int))


def merged(terms: Weighted, scalars: Scalars) -> Weighted:
    """Merge until no term vanishes, no two are proportional in two factors, and a lone
    entry is 1.
    """
    terms = _normalised(terms, scalars, range(3))
    side, settled = 0, 0
    while settled < 3 and len(terms.weights):
        first, second = (_labels(terms.factors[other]) for other in (side - 1, side - 2))
        keys = first * len(first) + second
        if len(set(keys.tolist())) < len(keys):
            terms, settled = _added_up(terms, scalars, side, keys), 0
        side, settled = (side + 1) % 3, settled + 1
    return terms


def _normalised(terms: Weighted, scalars: Scalars, sides: range) -> Weighted:
    is_alive = [(factor != 0).any(1) for factor in terms.factors]
    terms = terms.take(np.logical_and.reduce([terms.weights != 0, *is_alive]))
    factors, weights = list(terms.factors), terms.weights
    for side in sides:
        factors[side], contents = scalars.split(factors[side])
        weights = scalars.mul(weights, contents)
    return Weighted(tuple(factors), weights)


def _added_up(terms: Weighted, scalars: Scalars, side: int, keys: Array) -> Weighted:
    order = np.argsort(keys, kind="stable")
    _, starts, sizes = np.unique(keys[order], return_index=True, return_counts=True)
    rows = scalars.mul(terms.factors[side], terms.weights[:, None])[order]
    sums = rows[starts]
    for later in range(1, sizes.max()):
        longer = sizes > later
        sums[longer] = scalars.add(sums[longer], rows[starts[longer] + later])
    factors = list(terms.take(order[starts]).factors)
    factors[side] = sums
    return _normalised(
        Weighted(tuple(factors), scalars.ones(len(sums))), scalars, range(side, side + 1)
    )


def _leading(rows: Array, is_eligible: Array) -> Array:
    """Return the first entry of each row at which `is_eligible` is true."""
    return rows[np.arange(len(rows)), is_eligible.argmax(1)]


def _labels(rows: Array) -> Array:
    """Number the rows so that equal rows get equal numbers."""
    numbers: dict[Any, int] = {}
    keys = map(tuple if rows.dtype == object else np.ndarray.tobytes, rows)
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])
