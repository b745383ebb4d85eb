"""The field in which a randomised search draws its points.

It is GF(2^64) under one sparse polynomial, the same on every machine. Input over GF(2^a) needs a
field that contains it, so there it is the largest extension of that field within 64 bits.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from ..backends.speeds import SIEVE_POLYNOMIAL
from ..engine import Request, Session
from ..errors import InputError
from ..rings import Array, BinaryField, Numbers, as_numbers
from ..rings.domain import named_ring

MISS_BITS = 40


def binary_matrix(value: Any, name: str) -> Numbers:
    matrix = as_numbers(value, name).on_host()
    if matrix.array.ndim != 2:
        raise InputError(f"{name} has shape {matrix.array.shape}; it must be a matrix")
    if not matrix.field:
        if (outside := (matrix.array != 0) & (matrix.array != 1)).any():
            raise InputError(
                f"{matrix.first(outside)}, but a plain array must hold 0 and 1, for GF(2); pass a "
                "galois array for GF(2^a)"
            )
        return as_numbers(matrix.array != 0, name)
    return matrix


class SearchField:
    def __init__(self, request: Request, inputs: Sequence[Numbers] = ()) -> None:
        if request.settings.ring is not None:
            raise InputError(f"{request.label} chooses its own field; leave ring= out")
        for numbers in inputs:
            if numbers.field and numbers.field.characteristic != 2:
                raise InputError(
                    f"{numbers.name} is over {numbers.field.name}, of odd characteristic, but the "
                    "sieve works in characteristic 2 only; use GF(2) or GF(2^a)"
                )
            if numbers.is_float or numbers.denominator() % 2 == 0:
                raise InputError(f"{numbers.name} must be integers or elements of GF(2^a)")
        fields: set[Any] = {named_ring(n.field) for n in inputs if n.field and n.field.degree > 1}
        if len(fields) > 1:
            raise InputError(
                f"the input mixes {' and '.join(sorted(map(str, fields)))}; use one field"
            )
        self.subfield: BinaryField = fields.pop() if fields else BinaryField(0b11)
        self.ring, self._images = _extension(self.subfield.polynomial)

    def embed(self, numbers: Numbers) -> Array:
        if not numbers.field:
            return self.ring.lift(numbers.array)
        bits, result = numbers.array.astype(np.uint64), self.ring.zeros(numbers.array.shape)
        for bit, image in enumerate(self._images):
            result ^= (bits >> bit & 1) * image
        return result

    def draw(self, session: Session, *shape: int) -> Array:
        return session.random.integers(2**self.ring.degree, size=shape, dtype=np.uint64)

    def trials(self, degree: int) -> int:
        """Count the trials that miss a polynomial of this degree with probability below 2^-40."""
        bits = self.ring.degree - math.log2(max(1, degree))
        if bits < 1:
            raise InputError(f"the degree {degree} is too high for GF(2^{self.ring.degree})")
        return int(MISS_BITS // bits) + 1


@cache
def _extension(polynomial: int) -> tuple[BinaryField, Array]:
    """Return a large field, and the images there of the powers of the given field's generator.

    If f(u(x)) is irreducible, then u is a root of f in the field that it defines.
    """
    degree = polynomial.bit_length() - 1
    if degree == 1:
        return BinaryField(SIEVE_POLYNOMIAL), np.ones(1, np.uint64)
    for steps in range(64 // degree, 0, -1):
        for inner in itertools.islice(range(1 << steps, 2 << steps), 4096):
            powers = list(itertools.accumulate([inner] * degree, _times, initial=1))
            composed = 0
            for bit, power in enumerate(powers):
                composed ^= power * (polynomial >> bit & 1)
            if _is_irreducible(composed):
                return BinaryField(composed), np.array(powers[:degree], np.uint64)
    raise InputError(f"the field's polynomial {polynomial:#x} is not irreducible")


def _times(a: int, b: int) -> int:
    product = 0
    for bit in range(b.bit_length()):
        product ^= (a << bit) * (b >> bit & 1)
    return product


def _remainder(a: int, b: int) -> int:
    while (shift := a.bit_length() - b.bit_length()) >= 0:
        a ^= b << shift
    return a


def _is_irreducible(polynomial: int) -> bool:
    """Run Ben-Or's test: no factor is shared with x^(2^i) - x, for i up to half the degree."""
    power = 0b10
    for _ in range((polynomial.bit_length() - 1) // 2):
        power = _remainder(_times(power, power), polynomial)
        a, b = polynomial, power ^ 0b10
        while b:
            a, b = b, _remainder(a, b)
        if a != 1:
            return False
    return True
