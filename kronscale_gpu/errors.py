"""What kronscale raises and warns about, and how it words sizes in those messages."""

import math
import numbers
import operator
import os
import reprlib
import sys
import warnings
from collections.abc import Collection
from fractions import Fraction
from typing import Any


class InputError(ValueError):
    """An argument or a file is not valid, or its result does not fit in a float.

    Examples
    --------
    >>> import kronscale_gpu as ks
    >>> try:
    ...     ks.subsets(-1)
    ... except ks.InputError as error:
    ...     print(error)
    n = -1, but n cannot be negative
    """


class BudgetError(RuntimeError):
    """The work would pass `memory=`, `max_seconds=` or a fixed limit.

    Examples
    --------
    >>> import numpy as np, kronscale_gpu as ks
    >>> try:
    ...     ks.permanent(np.ones((50, 50)), max_seconds=1)
    ... except ks.BudgetError:
    ...     print("refused before any work")
    refused before any work
    """


class BackendError(RuntimeError):
    """The backend that was asked for cannot run here, or cannot run this job.

    Examples
    --------
    >>> import kronscale_gpu as ks
    >>> try:
    ...     ks.permanent([[1, 2], [3, 4]], backend="cuda", devices=99)
    ... except ks.BackendError:
    ...     print("there is no such GPU")
    there is no such GPU
    """


class AccuracyWarning(UserWarning):
    """A floating-point result has lost its digits to cancellation or underflow.

    It is given only for what was too slow to compute again exactly. ``ring="exact"`` gives the
    right value at any cost.

    Examples
    --------
    >>> import warnings, kronscale_gpu as ks
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ks.AccuracyWarning)  # stop at an inaccurate value
    ...     float(ks.permanent([[1.0, 1.0], [1.0, -1.0]]))
    0.0
    """


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Warn from the user's own line, however deep in the package the cause lies."""
    package = os.path.dirname(__file__)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def whole_number(value: Any, name: str, least: int = 0, most: int | None = None) -> int:
    """Return `value` as an int, or refuse it unless it is a whole number in the range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be an integer, not {brief(value)}")
    number = operator.index(value)
    if number < least:
        kind = "cannot be negative" if least == 0 else f"must be at least {least}"
        raise InputError(f"{name} = {format_count(number)}, but {name} {kind}")
    if most is not None and number > most:
        raise InputError(f"{name} = {format_count(number)}, but {name} can be at most {most:,}")
    return number


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise InputError(f"{name}={brief(value)} is not known; choose from {listed}")
    return value


def true_or_false(value: Any, name: str, remedy: str = "") -> bool:
    is_scalar = isinstance(value, numbers.Number) or getattr(value, "ndim", None) == 0
    if not is_scalar or value not in (True, False):
        raise InputError(f"{name}={brief(value)}, but it must be True or False{remedy}")
    return bool(value)


class _BriefRepr(reprlib.Repr):
    """A repr that stops early in long or deep values, and shows integers of any size."""

    def __init__(self) -> None:
        super().__init__()
        self.maxlevel, self.maxstring, self.maxother = 4, 1000, 1000
        self.maxlist = self.maxtuple = self.maxset = self.maxfrozenset = self.maxdict = 20

    def repr_int(self, value: int, level: int) -> str:
        return str(value) if abs(value) < 10**60 else format_count(value)

    def repr_Fraction(self, value: Fraction, level: int) -> str:
        return f"Fraction{self.repr(value.as_integer_ratio())}"


def brief(value: Any) -> str:
    """Return at most 60 characters that show any value in a message."""
    text = format_count(value) if type(value) is int else _BriefRepr().repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def format_count(count: float) -> str:
    if abs(count) < 10**15:
        return f"{int(count):,}"
    if count == math.inf:
        return "over 1e308"
    exponent, mantissa = divmod(math.log10(abs(count)), 1)
    return f"{'-' if count < 0 else ''}{10**mantissa:.2f}e{int(exponent)}"


def format_bytes(count: float) -> str:
    for power, unit in enumerate(("B", "kB", "MB", "GB", "TB", "PB")):
        if count < 999.5 * 1000**power:
            return f"{count / 1000**power:.3g} {unit}"
    return f"{format_count(count)} bytes"


def format_seconds(seconds: float) -> str:
    units = (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60))
    for unit, length in units:
        if seconds >= 2 * length:
            amount = seconds / length
            return f"{amount:.3g} {unit}" if amount < 999 else f"{format_count(amount)} {unit}"
    return f"{seconds:.3g} s"
