"""The primes of an exact computation, and the Chinese remainder theorem."""

import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache

import numpy as np

from .base import Array, Poll

# Miller-Rabin with the first twelve primes as bases is exact below 2^64.
_BASES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)


def is_prime(number: int) -> bool:
    if number < 2 or any(number % base == 0 for base in _BASES):
        return number in _BASES
    twos = ((number - 1) & (1 - number)).bit_length() - 1
    for base in _BASES:
        power = pow(base, (number - 1) >> twos, number)
        if power != 1 and all(pow(power, 1 << i, number) != number - 1 for i in range(twos)):
            return False
    return True


@cache
def _prime_below(limit: int) -> int:
    return next(filter(is_prime, range(limit - 1, 1, -1)))


def primes_below(limit: int) -> Iterator[int]:
    """Yield primes downwards. They depend on nothing else, so a run can resume anywhere."""
    while True:
        limit = _prime_below(limit)
        yield limit


def root_of_minus_one(prime: int) -> int:
    candidates = (pow(base, prime // 4, prime) for base in itertools.count(2))
    return next(root for root in candidates if root * root % prime == prime - 1)


def combines_in_int64(primes: Sequence[int]) -> bool:
    """Say whether every step of `combine_residues` fits a machine's integer."""
    return len(primes) <= 2 and max(primes) < 2**31


def combine_residues(residues: Sequence[Array], primes: Sequence[int], poll: Poll) -> Array:
    """Return the integers of least absolute value with these residues, as objects."""
    modulus = math.prod(primes)
    if combines_in_int64(primes):
        value = first = residues[0].astype(np.int64)
        if len(primes) == 2:
            value = (
                first
                + (residues[1] - first) * pow(primes[0], -1, primes[1]) % primes[1] * primes[0]
            )
        return np.where(value > modulus // 2, value - modulus, value).astype(object)
    total = np.zeros(residues[0].size, object)
    for residue, prime in zip(residues, primes, strict=True):
        poll()
        others = modulus // prime
        total += residue.ravel().astype(object) * (others * pow(others, -1, prime))
    half = modulus // 2
    return ((total + half) % modulus - half).reshape(residues[0].shape)


def as_fraction(residue: int, modulus: int) -> Fraction:
    """Return a fraction with this residue: the only one, if its parts are below
    sqrt(modulus / 2).
    """
    limit, before, latest = math.isqrt(modulus // 2), (modulus, 0), (residue % modulus, 1)
    while latest[0] > limit:
        quotient = before[0] // latest[0]
        before, latest = (
            latest,
            (before[0] - quotient * latest[0], before[1] - quotient * latest[1]),
        )
    return Fraction(*latest)
