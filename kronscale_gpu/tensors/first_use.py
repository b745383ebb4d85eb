"""The check of a user's decomposition, by random evaluation, on its first use in each ring."""

import math

import numpy as np

from ..engine import Run
from ..errors import InputError
from ..rings import Array, BinaryField, Floats, Modular, Ring
from ..rings.primes import is_prime, primes_below
from .decomposition import Decomposition
from .kron import apply_factors
from .route import DirectRoute
from .subsets import tripartition_count

_TOLERANCES = {64: 1e-9, 32: 1e-4}  # by the float's bits


def require_valid(decomposition: Decomposition, run: Run, ring: Ring) -> None:
    if decomposition._formula or ring in decomposition._valid_in:
        return
    run.begin_work()
    if not _agrees_at_random_points(decomposition, ring):
        raise InputError(
            f"{decomposition!r} is not a decomposition of P_{decomposition.d} in {ring}: it gives "
            f"wrong values at random points. Check its scale, and that its rows follow "
            f"subsets({decomposition.d}); verify() compares every entry"
        )
    decomposition._valid_in.add(ring)


def _agrees_at_random_points(decomposition: Decomposition, ring: Ring) -> bool:
    d, random = decomposition.d, np.random.default_rng()
    tolerance = _TOLERANCES[np.finfo(ring.dtype).bits] if isinstance(ring, Floats) else 0
    if decomposition._is_float:
        ring = Floats(complex if decomposition._is_complex else float)
    elif tolerance:  # exact entries must be exactly right, so test them modulo a random prime
        primes = primes_below(int(random.integers(2**61, 2**62)))
        ring = Modular(next(p for p in primes if decomposition._denominator % p))
    sides = decomposition._elements(ring)
    if not sides[0].size:
        return False
    points = _random_elements(ring, random, math.comb(3 * d, d))
    with Run("checking the decomposition", {"progress": False}) as run:
        expected = DirectRoute(d).evaluate(run, ring, *points).values
        u, v, w = (
            apply_factors(run, ring, [side.T.copy()], point)
            for side, point in zip(sides, points, strict=True)
        )
    found = ring.sum(ring.mul(ring.mul(u, v), w))
    if ring.is_exact:
        return np.array_equal(found, expected)
    return bool(abs(found - expected).max() <= tolerance * math.sqrt(tripartition_count(d, d, d)))


def _random_elements(ring: Ring, random: np.random.Generator, length: int) -> Array:
    """(side, trial, subset), with enough trials to miss with probability below 2^-40."""
    if isinstance(ring, Modular):
        size, least_field = ring.modulus, ring.modulus if is_prime(ring.modulus) else 2
    elif isinstance(ring, BinaryField):
        size = least_field = 2**ring.degree
    else:
        return ring.lift(random.standard_normal((3, 8, length)))
    # A trilinear form that is not zero survives each of its three substitutions with 1 - 1/q.
    miss = -math.expm1(3 * math.log1p(-1 / least_field))
    trials = math.floor(40 / -math.log2(miss)) + 1
    return random.integers(size, size=(3, trials, length), dtype=np.uint64).astype(ring.dtype)
