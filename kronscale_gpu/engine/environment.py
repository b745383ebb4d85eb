"""The state of the thread on which our arithmetic relies, set for a call and then restored."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

from ..backends.native import KERNELS

T = TypeVar("T")
P = ParamSpec("P")


def with_default_arithmetic(function: Callable[P, T]) -> Callable[P, T]:
    """Run a function in the default floating-point mode, and with numpy's default error handling.

    Under flush-to-zero or directed rounding, underflow and overflow would pass unnoticed. The
    threads that the function starts inherit the mode.
    """

    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        mode = KERNELS and KERNELS.DefaultFloatMode()  # Python alone cannot reach it.
        try:
            with np.errstate(divide="warn", over="warn", under="ignore", invalid="warn"):
                return function(*args, **kwargs)
        finally:
            if mode:
                mode.restore()

    return wrapper
