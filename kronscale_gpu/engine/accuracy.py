"""The rule for floats: a result is within the tolerance, or within `atol`, or it is flagged.

Every step that gives floats gives their estimated errors, and a power of two kept apart. They all
end here, so that neither cancellation nor underflow can pass unseen.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NoReturn

import numpy as np

from ..errors import AccuracyWarning, InputError, warn
from ..rings import Array, Input
from .result import Result

TOLERANCES = {64: 1e-6, 32: 1e-2}  # by the float's bits
ATOL_MARGIN = 8  # an estimate may be this far too low, and the value still within `atol`


@cache
def tolerance(dtype: np.dtype) -> float:
    return TOLERANCES[np.finfo(dtype).bits]


def relative_errors(result: Result, atol: float = 0) -> Array:
    """Return each value's relative error: infinite if it is not finite, and 0 within `atol`."""
    values, errors = result.values, 0 if result.errors is None else result.errors
    with np.errstate(all="ignore"):
        relative = np.where(errors == 0, 0.0, np.fmin(errors / abs(values), np.inf))  # never NaN
        if atol and result.errors is not None:
            is_within = np.log2(ATOL_MARGIN * result.errors) + result.exponents <= np.log2(atol)
            relative = np.where(is_within, 0.0, relative)
    return np.where(np.isfinite(values), relative, np.inf)


def is_within(result: Result, relative: float, least_error: float = -1) -> bool:
    """Say quickly whether a single value is finite, with an error between these two bounds."""
    if result.values.size != 1 or result.errors is None:
        return False
    value = result.values.item()
    size = max(abs(value.real), abs(value.imag)) if value == value else math.inf
    return bool(least_error < result.errors.item() < relative * size < math.inf)


def inaccurate_items(result: Result, above: float, atol: float) -> Array:
    """Return the indices of the batch items whose estimated relative error exceeds `above`."""
    if result.is_sure or is_within(result, above):
        return np.zeros(0, int)
    is_inaccurate = relative_errors(result, atol) > above
    return np.flatnonzero(is_inaccurate.any(tuple(range(1, is_inaccurate.ndim))))


def finished(result: Result, inputs: Sequence[Input], label: str, atol: float) -> Any:
    """Return the plain floats. Raise if one is not finite, and warn if one is not accurate."""
    exponents = result.exponents
    is_shifted = exponents.any() if isinstance(exponents, np.ndarray) else bool(exponents)
    values = result.at(0).values if is_shifted else result.values
    if not is_shifted and (result.is_sure or is_within(result, tolerance(values.dtype))):
        return values if values.ndim else values[()]
    if not np.isfinite(values).all():
        _refuse_non_finite(inputs, values.dtype)
    allowed, dtype = tolerance(values.dtype), values.dtype
    worst = 0 if result.is_sure else relative_errors(result, atol).max(initial=0)
    if worst > allowed:
        loss = f"its relative error may be {worst:.0e}" if worst < 1 else "no digit may be right"
        warn(
            f'the terms of {label} cancel or underflow, and {loss}; ring="exact" gives the '
            "correctly rounded value",
            AccuracyWarning,
        )
    elif is_shifted and not atol:
        is_too_small = abs(values) < float(np.finfo(dtype).smallest_subnormal) / allowed
        if (is_too_small & (result.values != 0)).any():
            warn(
                f"{label} underflows {dtype}; scale the input up, or pass Fractions",
                AccuracyWarning,
            )
    return values if values.ndim else values[()]


def _refuse_non_finite(inputs: Sequence[Input], dtype: np.dtype) -> NoReturn:
    for numbers in inputs:
        numbers.require_finite()
    raise InputError(
        f"the input is finite, but the computation overflows {dtype}; scale the input down, or "
        "pass integers or Fractions for an exact result"
    )
