"""The ring interface: arithmetic on numpy arrays of elements, and the way in and out."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ..caching import cached_property
from .numbers import Numbers

Array = np.ndarray
Poll = Callable[[], None]  # called often by long work; it raises once that is to stop


class Ring(ABC):
    """A ring whose elements every backend stores alike, as `dtype`. Zero is all zero bits."""

    kernel_name: str  # how the kernels know the ring
    dtype: np.dtype
    constants: Array  # RingConstants in kernels/rings/scalar.h
    has_half: bool
    is_exact = True
    is_single = False  # in precision
    takes_floats = False  # as a decomposition's entries
    cost: float  # of a typical operation on the native backend, with float64 as 1

    @abstractmethod
    def add(self, a: Array, b: Array) -> Array: ...

    @abstractmethod
    def sub(self, a: Array, b: Array) -> Array: ...

    @abstractmethod
    def mul(self, a: Array, b: Array) -> Array: ...

    @abstractmethod
    def encode(self, numbers: Numbers) -> Array:
        """Convert a user's numbers to a contiguous array of elements."""

    @abstractmethod
    def lift(self, values: Any) -> Array:
        """Return the images of integers or fractions, which in characteristic 2 are their
        parities.
        """

    def decode(self, elements: Array) -> Array:
        """Convert elements to floats, residues or bit patterns."""
        return elements

    def is_stored_as(self, numbers: Numbers) -> bool:
        """Say whether `encode` would need no copy."""
        return False

    def inverts(self, denominator: int) -> bool:
        return True

    @cached_property
    def units(self) -> Array:
        """The elements 1 and -1."""
        return self.lift([1, -1])

    def zeros(self, shape: int | tuple[int, ...]) -> Array:
        return np.zeros(shape, self.dtype)

    def neg(self, a: Array) -> Array:
        return self.sub(np.zeros_like(a), a)

    def sum(self, a: Array, axis: int = -1) -> Array:
        a = np.moveaxis(a, axis, 0)
        while len(a) > 1:
            half = len(a) // 2
            a = np.concatenate([self.add(a[:half], a[half : 2 * half]), a[2 * half :]])
        return a[0, ...] if len(a) else self.zeros(a.shape[1:])

    def product(self, a: Array, axis: int = -1) -> Array:
        a = np.moveaxis(a, axis, 0)
        result = np.broadcast_to(self.lift(1), a.shape[1:])
        for factor in a:
            result = self.mul(result, factor)
        return result

    def matmul(self, a: Array, matrix: Array) -> Array:
        """Return a @ matrix along the last axis of `a`."""
        result = self.zeros((*a.shape[:-1], matrix.shape[1]))
        for index, row in enumerate(matrix):
            result = self.add(result, self.mul(a[..., index, None], row))
        return result

    def total(self, terms: Array, axis: int = -1) -> Array:
        """Return the sum and, for floats, the sum of the absolute values, along a new last axis."""
        value = self.sum(terms, axis)
        size = np.zeros_like(value) if self.is_exact else abs(terms).sum(axis)
        return np.stack([value, size], -1)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and str(other) == str(self)

    def __hash__(self) -> int:
        return hash(str(self))
