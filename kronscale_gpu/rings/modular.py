"""Integers modulo m < 2^63."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from ..errors import InputError
from .base import Array, Ring
from .devices import on_host
from .numbers import Numbers, dyadic
from .reproducible import exact_parts

MODULUS_LIMIT = 2**63
_MONTGOMERY_LIMIT = 2**31
_CHUNK = 1 << 15  # entries converted at a time, so that temporaries stay in cache


class Modular(Ring):
    """The integers modulo m.

    Odd moduli below 2^31 store a * 2^32 in 32 bits, which is Montgomery's form. All others store
    plain 64-bit residues. `root` is the image of the imaginary unit, for exact complex arithmetic.
    """

    def __init__(self, modulus: int, root: int | None = None) -> None:
        self.modulus, self.root = modulus, root
        self.has_half = modulus % 2 == 1
        if self.has_half and modulus < _MONTGOMERY_LIMIT:
            self.kernel_name, self.dtype, self.cost = "montgomery", np.dtype(np.uint32), 1.6
            self._radix = 2**32 % modulus
            reciprocal, shift = pow(modulus, -1, 2**32), 0
        else:
            self.kernel_name, self.dtype, self.cost = "barrett", np.dtype(np.uint64), 7.0
            self._radix = 1
            shift = 64 - modulus.bit_length()
            reciprocal = (2**128 - 1) // (modulus << shift) - 2**64
        self._inverse_radix = pow(self._radix, -1, modulus)
        self.constants = np.array([modulus, reciprocal, self._radix, shift], np.uint64)

    def __str__(self) -> str:
        root = "" if self.root is None else f" with i = {self.root}"
        return f"integers modulo {self.modulus}{root}"

    def add(self, a: Array, b: Array) -> Array:
        total = np.add(a, b)
        return np.minimum(total, np.subtract(total, self.modulus))

    def sub(self, a: Array, b: Array) -> Array:
        difference = np.subtract(a, b)
        return np.minimum(difference, np.add(difference, self.modulus))

    def mul(self, a: Array, b: Array) -> Array:
        return self.decode(self._times(a, b))

    def decode(self, elements: Array) -> Array:
        return elements if self._radix == 1 else self._times(elements, self._inverse_radix)

    def inverts(self, denominator: int) -> bool:
        return math.gcd(denominator, self.modulus) == 1

    def encode(self, numbers: Numbers) -> Array:
        fractions = numbers.array.flat if numbers.kind == "rational" else ()
        if not all(map(self.inverts, {entry.denominator for entry in fractions})):
            bad = np.vectorize(lambda entry: not self.inverts(entry.denominator))(numbers.array)
            raise InputError(
                f"{numbers.first(bad)} has a denominator with no inverse modulo {self.modulus}; "
                "choose a modulus coprime to it"
            )
        return self.lift(on_host(numbers.array))

    def lift(self, values: Any) -> Array:
        array = values if isinstance(values, np.ndarray) else np.array(values, object)
        elements = np.empty(array.size, self.dtype)
        flat = array.reshape(-1) if array.flags.c_contiguous else array.flat
        for start in range(0, array.size, _CHUNK):
            residues = self._residues(flat[start : start + _CHUNK])
            if self._radix != 1:
                residues = self._times(residues, self._radix)
            elements[start : start + _CHUNK] = residues
        return elements.reshape(array.shape)

    def _times(self, a: Any, b: Any) -> Array:
        """Multiply plain residues."""
        if self.modulus <= 2**32:
            return self._reduce(np.multiply(a, b, dtype=np.uint64)).astype(self.dtype)
        wide = np.asarray(a).astype(object) * np.asarray(b).astype(object)
        return np.asarray(wide % self.modulus).astype(self.dtype)

    def _reduce(self, integers: Array) -> Array:
        # numpy vectorises division by a scalar but not the remainder. Any wrap cancels.
        return np.subtract(integers, np.multiply(integers // self.modulus, self.modulus))

    def _residue(self, value: Any) -> int:
        if not isinstance(value, int | Fraction | np.integer):
            real, imaginary = exact_parts(value)
            value = real + imaginary * (self.root or 0)
        return int(value.numerator) * pow(int(value.denominator), -1, self.modulus) % self.modulus

    def _residues(self, values: Array) -> Array:
        modulus = self.modulus
        if values.dtype.char in "OgG":
            return np.fromiter(map(self._residue, values), np.uint64, len(values))
        if values.dtype.kind == "c":
            imaginary = self._times(self._residues(values.imag), self.root)
            return (self._residues(values.real) + imaginary) % np.uint64(modulus)
        if values.dtype.kind == "f":
            mantissas, exponents = dyadic(values)
            distinct, index = np.unique(exponents, return_inverse=True)
            powers = np.array([pow(2, int(e), modulus) for e in distinct], np.uint64)
            return self._times(self._residues(mantissas), powers[index]).astype(np.uint64)
        wide = values.astype(np.uint64 if values.dtype.kind == "u" else np.int64, copy=False)
        if wide.min() < 0 or wide.max() >= modulus:
            wide = self._reduce(wide)
        return wide.view(np.uint64)
