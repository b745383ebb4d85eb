"""Sizes and logarithms with the same bits on every processor, for whatever decides the work.

numpy's `log2`, `exp2` and complex `abs` round by the instruction set. These use only `frexp`,
`ldexp` and operations that IEEE 754 rounds correctly. They are good to about 1e-12.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

_LN2, _ROOT_OF_HALF = 0.6931471805599453, 0.7071067811865476
_ATANH = [2 / _LN2 / odd for odd in range(15, 0, -2)]
_EXP = [1 / math.factorial(power) for power in range(10, -1, -1)]


def _horner(coefficients: Sequence[float], x: Any) -> Any:
    total = coefficients[0] * x
    for coefficient in coefficients[1:-1]:
        total += coefficient
        total *= x
    return total + coefficients[-1]


def _log2_of_parts(fraction: Any, exponent: Any) -> Any:
    is_low = fraction < _ROOT_OF_HALF
    fraction = fraction + fraction * is_low
    ratio = (fraction - 1) / (fraction + 1)
    return exponent - is_low + ratio * _horner(_ATANH, ratio * ratio)


def log2(values: Any) -> Any:
    """Return log2 of an array of floats, or of one Python number of any length. Zero gives -inf."""
    if isinstance(values, int | Fraction):
        if values.denominator > 1:
            return log2(values.numerator) - log2(values.denominator)
        dropped = max(0, (whole := abs(int(values))).bit_length() - 64)
        return _log2_of_parts(*math.frexp(whole >> dropped)) + dropped if whole else -math.inf
    with np.errstate(invalid="ignore"):
        logs = _log2_of_parts(*np.frexp(np.asarray(values, float)))
    return np.where(values == 0, -np.inf, np.where(values == np.inf, np.inf, logs))[()]


def exp2(logs: Any) -> Any:
    logs = np.minimum(np.maximum(logs, -1100), 1100)
    whole = np.rint(logs)
    with np.errstate(all="ignore"):
        return np.ldexp(_horner(_EXP, (logs - whole) * _LN2), whole.astype(np.int32))


def _split(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the absolute values of complex numbers, as numbers near 1 and powers of two."""
    exponents = np.frexp(np.maximum(abs(values.real), abs(values.imag)))[1]
    real, imaginary = np.ldexp(values.real, -exponents), np.ldexp(values.imag, -exponents)
    return np.sqrt(real * real + imaginary * imaginary), exponents


def magnitudes(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.ldexp(*_split(values)) if values.dtype.kind == "c" else abs(values)


def exact_parts(entry: Any) -> tuple[Fraction, Fraction]:
    """Return the real and the imaginary part of any finite number."""
    return Fraction(*entry.real.as_integer_ratio()), Fraction(*entry.imag.as_integer_ratio())


def _log2_magnitude(entry: Any) -> float:
    if isinstance(entry, int | Fraction):
        return float(log2(entry))
    if not np.isfinite(entry):
        return math.nan
    return float(log2(sum(part * part for part in exact_parts(entry)))) / 2


def log2_magnitudes(values: np.ndarray) -> np.ndarray:
    """Return log2 of the absolute values, for entries of any size and dtype."""
    if values.dtype.char in "OgG":
        return np.array(list(map(_log2_magnitude, values.flat)), float).reshape(values.shape)
    if values.dtype.kind != "c":
        return log2(abs(values.astype(float)))
    sizes, exponents = _split(values.astype(complex))
    return log2(sizes) + exponents


def add_up(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """Sum from the first entry to the last, where `sum` may take any order."""
    return values.cumsum(axis).take(-1, axis) if values.shape[axis] else values.sum(axis)


def log2_add(a: Any, b: Any) -> Any:
    """Return log2(2^a + 2^b)."""
    larger = np.maximum(a, b)
    return larger + log2(1 + exp2(np.minimum(a, b) - np.where(larger > -np.inf, larger, 0)))


def log2_sums(logs: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """Return log2 of the sum of 2^logs in each of `count` groups."""
    largest = np.full(count, -np.inf)
    np.maximum.at(largest, groups, logs)
    largest[largest == -np.inf] = 0
    return largest + log2(np.bincount(groups, exp2(logs - largest[groups]), count))
