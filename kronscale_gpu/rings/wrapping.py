"""Integers modulo 2^64, for exact results that are known to fit in an int64."""

from typing import Any

import numpy as np

from .base import Array, Ring
from .devices import on_host
from .numbers import Numbers


class Wrapping(Ring):
    """The machine's own arithmetic. Whatever overflows on the way cancels in a result that fits."""

    kernel_name = "wrapping"
    dtype = np.dtype(np.uint64)
    constants = np.zeros(4, np.uint64)
    has_half = False
    cost = 2.0

    def __str__(self) -> str:
        return "int64"

    def add(self, a: Array, b: Array) -> Array:
        return np.add(a, b)

    def sub(self, a: Array, b: Array) -> Array:
        return np.subtract(a, b)

    def mul(self, a: Array, b: Array) -> Array:
        return np.multiply(a, b)

    def is_stored_as(self, numbers: Numbers) -> bool:
        array = numbers.array
        is_word = isinstance(array, np.ndarray) and array.dtype in (np.int64, np.uint64)
        return is_word and array.flags.c_contiguous and array.flags.aligned

    def encode(self, numbers: Numbers) -> Array:
        if self.is_stored_as(numbers):
            return numbers.array.view(np.uint64)
        return self.lift(on_host(numbers.array))

    def lift(self, values: Any) -> Array:
        array = values if isinstance(values, np.ndarray) else np.array(values, object)
        return np.array(array % 2**64 if array.dtype == object else array).astype(np.uint64, "C")

    def decode(self, elements: Array) -> Array:
        return elements.view(np.int64)
