"""What happens to a float result that is not finite, or has lost its digits."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from ..errors import AccuracyWarning, InputError, warn
from ..rings import Array, Numbers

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
        return np.where(errors == 0, 0.0, np.nan_to_num(errors / abs(values), nan=np.inf))


def vet(values: Array, errors: Array | None, inputs: Sequence[Numbers], label: str) -> None:
    """Raises for a result that is not finite, and warns about an inaccurate one."""
    if not np.isfinite(values).all():
        trace_non_finite(inputs, values.dtype)
    if errors is None:
        return
    worst = relative_errors(values, errors).max(initial=0)
    if worst > WARN_ABOVE[np.finfo(values.dtype).bits]:
        loss = f"its relative error may be {worst:.0e}" if worst < 1 else "no digit may be right"
        warn(
            f'the terms of {label} cancel, and {loss}; ring="exact" gives the correctly rounded '
            "value",
            AccuracyWarning,
        )
