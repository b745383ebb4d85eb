"""The check of a user's decomposition on its first use in each ring."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...engine import JobStep, Request, Session, Step, scaled_sums
from ...errors import InputError
from ...jobs.direct.job import DirectJob
from ...rings import BinaryField, Modular, Ring
from ...rings.primes import is_prime, primes_below
from ..decompositions.decomposition import TOLERANCE, Decomposition
from ..decompositions.verification import plan_comparison
from ..kronecker.passes import apply_factors
from .direct import DirectRoute

SINGLE_TOLERANCE = 1e-4  # in place of TOLERANCE, for input in single precision
_NEAR_FIT = 1e-2  # A wrong scale or order of rows gives a larger residual.


def plan_check(request: Request, decomposition: Decomposition, ring: Ring) -> Step | None:
    """Return a step that checks the decomposition in a ring, or None for a formula.

    The step gives the error of the entries of the decomposition's tensor.
    """
    if decomposition._formula:
        return None
    if decomposition._is_float:
        return _entry_by_entry(decomposition)
    trial = _trial_ring(decomposition, ring, 2**62)
    side, rank = math.comb(3 * decomposition.d, decomposition.d), decomposition.rank
    points = JobStep(
        DirectJob(ring=trial, items=_trials(trial), n=decomposition.d), is_auxiliary=True
    )

    def action(session: Session, ring: Ring) -> float:
        if str(ring) not in decomposition._valid_in:
            if not _agrees_at_random_points(session, points, decomposition, ring):
                raise InputError(
                    f"{decomposition!r} is not a decomposition of P_{decomposition.d} in {ring}: "
                    "it gives wrong values at random points. Check its scale, and that its rows "
                    f"follow subsets({decomposition.d}); verify(strict=True) names a wrong entry"
                )
            decomposition._valid_in.add(str(ring))
        return 0.0

    entries = 3 * side * rank
    return Step(
        "checking the decomposition",
        action,
        [points],
        seconds=0 if str(ring) in decomposition._valid_in else 1e-3 + 6e-8 * entries,
        held_bytes=2 * entries * trial.dtype.itemsize,
    )


def _entry_by_entry(decomposition: Decomposition) -> Step:
    """Compare every entry, since an error that is small beside most inputs can matter for some."""

    def action(session: Session, ring: Ring) -> float:
        residual = decomposition._residual(session)
        allowed = SINGLE_TOLERANCE if ring.is_single else TOLERANCE
        if not residual <= allowed:
            remedy = f"Check its scale, and that its rows follow subsets({decomposition.d})"
            if residual < _NEAR_FIT:
                sizes = f"{decomposition.d}, {decomposition.rank}"
                remedy = f"search_decomposition({sizes}, start=...) can make a close fit exact"
            raise InputError(
                f"{decomposition!r} is not a decomposition of P_{decomposition.d} in {ring}: an "
                f"entry is off by {residual:.2g}, above the limit of {allowed:g}. {remedy}"
            )
        return residual

    step = replace(
        plan_comparison(decomposition.d, decomposition.rank, action), method=None, backend=None
    )
    return step if decomposition._known_residual is None else Step(step.name, action)


def _trial_ring(decomposition: Decomposition, ring: Ring, limit: int) -> Ring:
    if not ring.takes_floats:
        return ring
    # Exact entries must be exactly right, so they are tested modulo a prime below the limit.
    return Modular(next(p for p in primes_below(limit) if decomposition._denominator % p))


def _agrees_at_random_points(
    session: Session, step: JobStep, decomposition: Decomposition, ring: Ring
) -> bool:
    d, random = decomposition.d, np.random.default_rng()
    ring = _trial_ring(decomposition, ring, int(random.integers(2**61, 2**62)))
    sides = decomposition._elements(ring)
    if not sides[0].size:
        return False
    shape = 3, _trials(ring), math.comb(3 * d, d)
    x, y, z = points = random.integers(_size(ring), size=shape, dtype=np.uint64).astype(ring.dtype)
    sums = session.execute(step, step.job.over(ring, items=len(x)).bind(x=x, y=y, z=z))
    expected = scaled_sums(ring, sums, DirectRoute(d).scale(ring)).values
    u, v, w = (
        apply_factors(session, ring, [side.T.copy()], point, is_auxiliary=True)
        for side, point in zip(sides, points, strict=True)
    )
    return np.array_equal(ring.sum(ring.mul(ring.mul(u, v), w)), expected)


def _size(ring: Any) -> int:
    return int(ring.modulus if isinstance(ring, Modular) else 2**ring.degree)


def _trials(ring: Ring) -> int:
    """Count the random points that miss a wrong decomposition with probability below 2^-40."""
    least_field = _size(ring) if isinstance(ring, BinaryField) or is_prime(_size(ring)) else 2
    # A trilinear form that is not zero survives each of its three substitutions with 1 - 1/q.
    miss = -math.expm1(3 * math.log1p(-1 / least_field))
    return math.floor(40 / -math.log2(miss)) + 1
