"""Real and complex floating point."""

from typing import Any

import numpy as np

from ..errors import InputError
from .base import Array, Ring
from .devices import on_host
from .numbers import Numbers

_COSTS = {"float32": 0.6, "float64": 1.0, "complex64": 1.6, "complex128": 3.0}


class Floats(Ring):
    constants = np.zeros(4, np.uint64)
    has_half = True
    is_exact = False
    takes_floats = True

    def __init__(self, dtype: Any) -> None:
        self.dtype = np.dtype(dtype)
        self.kernel_name = self.dtype.name
        self.cost = _COSTS[self.kernel_name]
        self.is_single = np.finfo(self.dtype).bits == 32
        self.tiny = float(np.finfo(self.dtype).tiny)
        self.epsilon = float(np.finfo(self.dtype).eps)

    def __str__(self) -> str:
        return self.kernel_name

    def add(self, a: Array, b: Array) -> Array:
        return a + b

    def sub(self, a: Array, b: Array) -> Array:
        return a - b

    def mul(self, a: Array, b: Array) -> Array:
        return a * b

    def matmul(self, a: Array, matrix: Array) -> Array:
        return a @ matrix

    def is_stored_as(self, numbers: Numbers) -> bool:
        array = numbers.array
        is_aligned = getattr(array.flags, "aligned", True)
        return bool(array.dtype == self.dtype and array.flags.c_contiguous and is_aligned)

    def encode(self, numbers: Numbers) -> Array:
        if self.is_stored_as(numbers):
            return numbers.array
        array, remedy = on_host(numbers.array), 'ring="exact" computes with it exactly'
        try:
            elements = self.lift(array)
        except OverflowError:
            raise InputError(
                f"{numbers.name} holds an integer that overflows {self}; {remedy}"
            ) from None
        if numbers.is_wide and (is_lost := (abs(elements) < self.tiny) & (elements != array)).any():
            raise InputError(f"{numbers.first(is_lost)[:80]} underflows {self}; {remedy}")
        return elements

    def lift(self, values: Any) -> Array:
        with np.errstate(over="ignore"):  # an infinite result is traced afterwards
            return np.array(values, self.dtype, order="C")


def times_power_of_two(values: Array, exponents: Any) -> Array:
    """Return values * 2**exponents without rounding, for complex values too."""
    with np.errstate(over="ignore"):
        if not np.iscomplexobj(values):
            return np.ldexp(values, exponents)
        real = np.ldexp(values.real, exponents)
        result = np.array(real, values.dtype)
        result.imag = np.ldexp(values.imag, exponents)
        return result
