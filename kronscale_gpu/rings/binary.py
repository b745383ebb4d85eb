"""GF(2^k) for k <= 64, under any irreducible polynomial."""

from typing import Any

import numpy as np

from ..errors import InputError
from .base import Array, Ring
from .devices import on_host
from .numbers import Numbers


class BinaryField(Ring):
    kernel_name = "binary"
    dtype = np.dtype(np.uint64)
    has_half = False
    cost = 14.0

    def __init__(self, polynomial: int) -> None:
        self.polynomial = polynomial
        self.degree = polynomial.bit_length() - 1
        shift = 64 - self.degree
        divisor = polynomial << shift
        reciprocal = _quotient(1 << 128, divisor)
        self.constants = np.array([divisor % 2**64, reciprocal % 2**64, 1, shift], np.uint64)

    def __str__(self) -> str:
        return f"GF(2^{self.degree}) modulo {self.polynomial:#x}"

    def add(self, a: Array, b: Array) -> Array:
        return a ^ b

    sub = add

    def mul(self, a: Array, b: Array) -> Array:
        """Multiply by Horner's rule on the bits of `b`."""
        low_terms = np.uint64(self.polynomial % 2**64)
        result = np.zeros(np.broadcast_shapes(np.shape(a), np.shape(b)), np.uint64)
        for bit in reversed(range(int(np.max(b, initial=0)).bit_length())):
            carry = result >> (self.degree - 1)
            result = (result << 1) ^ (carry * low_terms) ^ (a * ((b >> bit) & 1))
        return result

    def inverse(self, a: Array) -> Array:
        """Invert each element. Zero gives zero."""
        inverses = [_inverse(value, self.polynomial) for value in np.ravel(a).tolist()]
        return np.array(inverses, np.uint64).reshape(np.shape(a))

    def sum(self, a: Array, axis: int = -1) -> Array:
        return np.asarray(np.bitwise_xor.reduce(a, axis))

    def inverts(self, denominator: int) -> bool:
        return denominator % 2 == 1

    def encode(self, numbers: Numbers) -> Array:
        if numbers.kind == "rational":
            raise InputError(f"{numbers.name} holds fractions; GF(2^k) takes integer bit patterns")
        array = on_host(numbers.array)
        if array.size and not 0 <= int(array.min()) <= int(array.max()) < 2**self.degree:
            outside = (array < 0) | (array >= 2**self.degree)
            raise InputError(
                f"{numbers.first(outside)} is not in GF(2^{self.degree}), whose elements are the "
                f"bit patterns from 0 to 2^{self.degree} - 1"
            )
        return np.array(array, np.uint64, order="C")

    def lift(self, values: Any) -> Array:
        array = values if isinstance(values, np.ndarray) else np.array(values, object)
        if array.dtype == object:  # denominators are odd
            array = np.array([v.numerator % 2 for v in array.flat], int).reshape(array.shape)
        return np.array(array % 2, np.uint64, order="C")


def _inverse(value: int, polynomial: int) -> int:
    """Invert by Euclid's algorithm, one shift at a time."""
    other, factor, other_factor = polynomial, int(value != 0), 0
    while value > 1:
        if (shift := value.bit_length() - other.bit_length()) < 0:
            value, other, factor, other_factor, shift = other, value, other_factor, factor, -shift
        value ^= other << shift
        factor ^= other_factor << shift
    return factor


def _quotient(dividend: int, divisor: int) -> int:
    """Divide polynomials over GF(2), and drop the remainder."""
    quotient = 0
    while (shift := dividend.bit_length() - divisor.bit_length()) >= 0:
        quotient |= 1 << shift
        dividend ^= divisor << shift
    return quotient
