"""The state of the thread on which our arithmetic relies, set for a call and then restored."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

from ..backends import native
from ..errors import BackendError

T = TypeVar("T")
P = ParamSpec("P")

try:
    _DefaultFloatMode = native.extension().DefaultFloatMode
except BackendError:  # Python alone cannot reach the processor's mode.
    _DefaultFloatMode = None


def with_default_arithmetic(function: Callable[P, T]) -> Callable[P, T]:
    """Run a function in the default floating-point mode, and with numpy's default error handling.

    Under flush-to-zero or directed rounding, underflow and overflow would pass unnoticed. The
    threads that the function starts inherit the mode.
    """

    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        mode = _DefaultFloatMode and _DefaultFloatMode()
        try:
            with np.errstate(divide="warn", over="warn", under="ignore", invalid="warn"):
                return function(*args, **kwargs)
        finally:
            if mode:
                mode.restore()

    return wrapper
