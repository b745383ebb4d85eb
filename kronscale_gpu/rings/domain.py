"""Which numbers a call computes with: one ring, or as many primes as an exact result needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from numbers import Integral
from typing import Any, Literal

import numpy as np

from ..errors import BudgetError, InputError, brief
from .base import Array, Poll, Ring
from .binary import BinaryField
from .floats import Floats
from .modular import MODULUS_LIMIT, Modular
from .numbers import Input, field_class
from .primes import combine_residues, primes_below, root_of_minus_one
from .reproducible import log2

MOST_EXACT_BITS = 2**22
_LEAST_PLAIN_BITS = -1052  # a smaller double may have lost the digits that are promised
_floats, _modular, _binary = (lru_cache(1024)(kind) for kind in (Floats, Modular, BinaryField))


def _never() -> None:
    """Do nothing, as the poll of work that has no budget."""


@dataclass(frozen=True)
class Domain:
    """The rings to compute in, and how their results become one answer.

    An exact domain names in `exact` the kind of its answer. It starts with one ring, to plan
    with; `covering` gives it all that it needs.
    """

    rings: tuple[Ring, ...]
    exact: Literal["integer", "rational", "real", "complex"] | None = None
    denominator: Any = 1  # an integer, or an array of them that broadcasts against the answer
    field: Any = None
    avoid: int = 1  # no prime may divide it
    prime_bits: int = 31
    dtype: Any = None  # of an exact answer, if that is not the usual one

    @property
    def ring(self) -> Ring:
        return self.rings[0]

    @property
    def is_float(self) -> bool:
        return not self.rings[0].is_exact

    def avoiding(self, denominator: int, prime_bits: int = 31) -> "Domain":
        """Return the domain with primes of `prime_bits` that do not divide `denominator`."""
        if not self.exact:
            return self
        return replace(self, avoid=denominator, prime_bits=prime_bits).covering(0, ())

    def covering(
        self, bits: float, clearing: Sequence[tuple[Any, int]], poll: Poll = _never
    ) -> "Domain":
        """Return the domain with enough primes for a value of size up to 2^bits.

        `clearing` has each input's denominator, or an array with each item's, and the value's
        degree in it. The coefficients are integers, so the product of denominator^degree makes the
        value an integer.
        """
        bases = [set(base.flat) if isinstance(base, np.ndarray) else {base} for base, _ in clearing]
        cleared = sum(e * log2(max(each)) for each, (_, e) in zip(bases, clearing, strict=True))
        # One bit is the sign's; the rest of the margin covers rounding in the logarithms.
        needed = max(0.0, bits + cleared) * 1.000001 + 1.1
        if needed > MOST_EXACT_BITS:
            raise BudgetError(
                f"the exact result may have {needed:.3g} bits, above the limit of "
                f"{MOST_EXACT_BITS:,}; compute it in floats, or modulo a prime with ring="
            )
        avoided = {self.avoid}.union(*bases)
        rings: list[Ring] = []
        for prime in primes_below(1 << self.prime_bits):
            poll()
            divides = any(number % prime == 0 for number in avoided)
            if divides or (self.exact == "complex" and prime % 4 != 1):
                continue
            if self.exact == "complex":
                root = root_of_minus_one(prime)
                rings += [_modular(prime, root), _modular(prime, prime - root)]
            else:
                rings.append(_modular(prime))
            if (needed := needed - log2(prime)) <= 0:
                break
        denominator = math.prod(base**degree for base, degree in clearing)
        return replace(self, rings=tuple(rings), denominator=denominator)

    def answer(self, outputs: Sequence[Array], poll: Poll) -> Any:
        """Turn each ring's elements into the user's exact answer: an array, or a scalar."""
        if self.exact:
            values = self._numerators(self.rings, self._cleared(outputs), poll)
            if self.exact == "rational":
                denominators = np.broadcast_to(np.asarray(self.denominator, object), values.shape)
                fractions = list(map(Fraction, values.flat, denominators.flat))
                values = np.array(fractions, object).reshape(values.shape)
            if self.dtype is not None:
                values = values.astype(self.dtype)
            return values if values.ndim else values[()]
        return self.presented(np.asarray(self.ring.decode(outputs[0])))

    def presented(self, values: Array) -> Any:
        """Turn residues, bit patterns or wrapped integers into the user's answer."""
        if self.field and self.dtype is not None:
            return values.astype(self.dtype, copy=False).view(self.field)
        if self.field:
            return self.field(values.astype(self.field.dtypes[-1]))
        if not values.ndim:
            return values.astype(object)[()]
        return values.astype(np.int64 if self.dtype is None else self.dtype, copy=False)

    def rounded(self, outputs: Sequence[Array], poll: Poll) -> tuple[Array, Array]:
        """Round exact values to the nearest floats, with a power of two for those out of range."""
        rings: Sequence[Any] = self.rings
        parts = [cleared := self._cleared(outputs)]
        if self.exact == "complex":
            # Under i -> +root and i -> -root, a + bi has the images a + b root and a - b root.
            rings, parts = rings[::2], [[], []]
            for ring, plus, minus in zip(rings, cleared[::2], cleared[1::2], strict=True):
                parts[0].append(ring.mul(ring.add(plus, minus), ring.lift(Fraction(1, 2))))
                parts[1].append(
                    ring.mul(ring.sub(plus, minus), ring.lift(Fraction(1, 2 * ring.root)))
                )
        numerators = [self._numerators(rings, part, poll).ravel().tolist() for part in parts]
        pairs = [_quotient(parts, self.denominator) for parts in zip(*numerators, strict=True)]
        values = np.array([value for value, _ in pairs], complex if len(parts) > 1 else float)
        exponents = np.array([exponent for _, exponent in pairs], np.int64)
        return values.reshape(outputs[0].shape), exponents.reshape(outputs[0].shape)

    def describe(self) -> dict[str, Any]:
        """Describe the domain as JSON, with all that `answer` needs but the galois class."""
        rings = [
            [ring.modulus, ring.root]
            if isinstance(ring, Modular)
            else getattr(ring, "polynomial", str(ring))
            for ring in self.rings
        ]
        return {"rings": rings, "exact": self.exact, "denominator": hex(self.denominator)}

    @classmethod
    def from_description(cls, description: dict[str, Any]) -> "Domain":
        kinds: dict[type, Any] = {list: lambda pair: _modular(*pair), int: _binary, str: _floats}
        rings = tuple(kinds[type(ring)](ring) for ring in description["rings"])
        return cls(rings, description["exact"], int(description["denominator"], 16))

    def _cleared(self, outputs: Sequence[Array]) -> list[Array]:
        if not isinstance(self.denominator, np.ndarray) and self.denominator == 1:
            return list(outputs)
        pairs = zip(self.rings, outputs, strict=True)
        return [ring.mul(output, ring.lift(self.denominator)) for ring, output in pairs]

    @staticmethod
    def _numerators(rings: Sequence[Any], elements: Sequence[Array], poll: Poll) -> Array:
        residues = [np.asarray(ring.decode(e)) for ring, e in zip(rings, elements, strict=True)]
        return combine_residues(residues, [ring.modulus for ring in rings], poll)


def _quotient(parts: Sequence[int], denominator: int) -> tuple[float | complex, int]:
    """Return the quotient as a float and an exponent. Python rounds it once, and correctly."""
    bits = max(map(int.bit_length, parts)) - denominator.bit_length()
    exponent = bits if any(parts) and not _LEAST_PLAIN_BITS < bits < 1023 else 0
    up, down = max(0, -exponent), max(0, exponent)
    floats = [(part << up) / (denominator << down) for part in parts]
    return complex(*floats) if len(floats) > 1 else floats[0], exponent


def choose_domain(inputs: Sequence[Input], ring: Any = None, keep_single: bool = False) -> Domain:
    """Choose the domain that the inputs imply, unless `ring` overrides it."""
    kinds = {numbers.kind for numbers in inputs}
    floats = [numbers for numbers in inputs if numbers.is_float]
    if ring is None and floats and "field" not in kinds:
        is_complex = "complex" in kinds
        single = keep_single and all(n.dtype.char in "efF" for n in floats)
        return float_domain(is_complex, single)

    fields = list(dict.fromkeys(numbers.field for numbers in inputs if numbers.field))
    if _names_no_ring(ring) and not fields:
        ladder: tuple[Any, ...] = ("complex", "real", "rational", "integer")
        exact = next(kind for kind in ladder if kind in kinds or kind == "integer")
        return Domain((_modular(next(primes_below(2**31))),), exact)

    field = field_class(ring) or (fields[0] if fields else None)
    chosen = named_ring(field if _names_no_ring(ring) else ring)
    for other in fields:
        if named_ring(other) != chosen:
            raise InputError(f"the input mixes {named_ring(other)} with {chosen}; use one field")
    if floats:
        raise InputError(
            f"{floats[0].name} holds floats, which have no meaning in {chosen}; pass integers"
        )
    return Domain((chosen,), field=field)


@lru_cache(4)
def float_domain(is_complex: bool, single: bool) -> Domain:
    names = ("complex128", "complex64") if is_complex else ("float64", "float32")
    return Domain((_floats(names[single]),))


def named_ring(ring: Any) -> Ring:
    """Return the ring of a modulus or of a galois field class."""
    if field := field_class(ring):
        if field.degree == 1:
            return named_ring(int(field.characteristic))
        if field.characteristic == 2 and field.degree <= 64:
            return _binary(int(field.irreducible_poly))
        raise InputError(f"{field.name} is not supported; use GF(p), or GF(2^k) with k up to 64")
    if isinstance(ring, bool) or not isinstance(ring, Integral):
        raise InputError(
            f'ring={brief(ring)} is not known; pass a modulus, a galois field class or "exact"'
        )
    if not 2 <= int(ring) < MODULUS_LIMIT:
        raise InputError(
            f"ring={brief(int(ring))}, but a modulus must be from 2 to 2^63 - 1; "
            "leave ring= out to get the exact integer, and reduce that"
        )
    return _modular(int(ring))


def finite_ring(ring: Any) -> Ring | None:
    """Return the ring that `ring=` names, or None for the rationals."""
    return None if _names_no_ring(ring) else named_ring(ring)


def _names_no_ring(ring: Any) -> bool:
    return ring is None or (isinstance(ring, str) and ring == "exact")
