"""What happens to a float result that is not finite, or has lost its digits."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from ..errors import AccuracyWarning, InputError, warn
from ..rings import Array, Numbers
from .result import Result

WARN_ABOVE = {64: 1e-6, 32: 1e-2}  # estimated relative error, by the float's bits


def trace_non_finite(inputs: Sequence[Numbers], dtype: np.dtype) -> NoReturn:
    for numbers in inputs:
        numbers.require_finite()
    raise InputError(
        f"the input is finite, but the computation overflows {dtype}; scale the input down, or "
        "pass integers or Fractions for an exact result"
    )


def relative_errors(values: Array, errors: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.where(errors == 0, 0.0, np.fmin(errors / abs(values), np.inf))  # NaN becomes inf


def finished(result: Result, inputs: Sequence[Numbers], label: str) -> Array:
    """The plain floats. It raises if they are not finite, and warns if they are not accurate."""
    values = result.at(0).values if np.any(result.exponents) else result.values
    if not (result.is_finite or np.isfinite(values).all()):
        trace_non_finite(inputs, values.dtype)
    if result.errors is None:
        return values
    if ((abs(values) < 1e-317) & (abs(result.values) > result.errors)).any():
        warn(f"{label} underflows float64; scale the input up, or pass Fractions", AccuracyWarning)
    worst = relative_errors(result.values, result.errors).max(initial=0)
    if worst > WARN_ABOVE[np.finfo(values.dtype).bits]:
        loss = f"its relative error may be {worst:.0e}" if worst < 1 else "no digit may be right"
        warn(
            f'the terms of {label} cancel, and {loss}; ring="exact" gives the correctly rounded '
            "value",
            AccuracyWarning,
        )
    return values
