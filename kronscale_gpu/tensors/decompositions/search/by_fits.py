"""The search over the rationals: fits in floats, rounded."""

import math
from typing import Any

import numpy as np

from ....engine import JobStep, Request, Session, Step
from ....errors import InputError
from ....rings import Array, Floats
from ..decomposition import Decomposition
from .findings import Finding, checked, reduced_to, seed_of, tensor_of, until_the_time_is_up
from .fitting import cubic
from .job import HEADER, FitsJob
from .rounding import as_fractions

_DIVERGES_ABOVE = 4  # the growth of a fit's largest term


def by_fits(request: Request, d: int, rank: int, start: Decomposition | None) -> Step:
    side = math.comb(3 * d, d)
    if start and (start._is_complex or (start._is_float and start.rank < rank)):
        raise InputError(
            f"start={start!r}, but one in floats must be real, and of rank {rank} or more"
        )

    def action(session: Session, starts: JobStep) -> Finding:
        if start and not start._is_float and (short := reduced_to(session, start, None, rank)):
            return Finding(short, {})
        job = starts.job.over(Floats(float), seed=seed_of(session))
        job = job.bind(tensor=cubic(tensor_of(d)), start=_balanced(start) if start else np.zeros(0))
        tally = session.execute_until(starts, job, lambda sums: sums[0] == 0)
        residual, number, growth, exact = tally.sums[0, :HEADER].tolist()
        facts: dict[str, Any] = {"seed": seed_of(session), "starts": tally.position * sizes.starts}
        if not tally.position:
            return Finding(None, facts)
        facts |= {"best_start": int(number), "residual": residual, "exact_fits": int(exact)}
        if residual:
            return Finding(None, facts | {"diverges": growth > _DIVERGES_ABOVE and not exact})
        factors = as_fractions(tally.sums[0, HEADER:].reshape(3, side, rank))
        return Finding(checked(Decomposition(*factors)), facts)

    sizes = FitsJob(ring=Floats(float), side=side, rank=rank, seed=0)
    return until_the_time_is_up(request, "fits from seeded starts", sizes, action)


def _balanced(start: Decomposition) -> Array:
    """Return the factors in floats, scaled so that each term's three have the same length."""
    factors = np.array(start._matrices[:3], float)
    factors[2] *= float(start.scale)
    lengths = np.linalg.norm(factors, axis=1, keepdims=True)
    return factors * np.cbrt(lengths.prod(0)) / np.maximum(lengths, 1e-300)
