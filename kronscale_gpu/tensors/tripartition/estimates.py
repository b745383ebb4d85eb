"""The error of a float value of P_n, by either route."""

from collections.abc import Sequence

import numpy as np

from ...backends.job import Rows, elements_of
from ...engine import Result, Session
from ...engine.accuracy import tolerance
from ...rings import Floats, Ring
from ..norms import Sizes, is_within_reach, sizes_of, unevenness

_ULPS = 2  # at the few largest steps of a transform


def estimated(
    session: Session,
    ring: Ring,
    result: Result,
    sides: Sequence[Rows],
    *,
    is_direct: bool,
    growth: float = 1,
    residual: float = 0,
) -> Result:
    """Add to the job's error estimate, an ulp of each term, what cancels inside the terms.

    Each of a term's three sums is off by an ulp of its side's norm, times the `growth` that a
    decomposition's entries allow. `residual` is the error of an entry of the tensor that it gives.
    """
    if not isinstance(ring, Floats):
        return result
    return estimated_from(measured(session, ring, sides), ring, result, is_direct, growth, residual)


def measured(session: Session, ring: Floats, sides: Sequence[Rows]) -> list[Sizes]:
    """Return the sizes of the last job's sides, which a card has found already."""
    sizes = [Sizes(*rows.T) for rows in session.row_sizes.values()]
    if sizes and all(is_within_reach(side.largest, ring.dtype) for side in sizes):
        return sizes
    return sizes_of(session, [elements_of(side, ring) for side in sides])


def estimated_from(
    sizes: Sequence[Sizes],
    ring: Floats,
    result: Result,
    is_direct: bool,
    growth: float,
    residual: float,
) -> Result:
    """Do as `estimated` does, for sides that have been measured."""
    values, ulps, epsilon = result.values, result.errors, ring.epsilon
    if len(values) == 1:  # numpy's scalars are ten times as quick as its arrays
        values, ulps, sizes = values[0], ulps[0], [Sizes(a[0], b[0]) for a, b in sizes]
    x, y, z = (side.norms for side in sizes)
    with np.errstate(all="ignore"):
        typical, terms = x * y * z, ulps.astype(float) / epsilon
        errors = epsilon * terms + (_ULPS * epsilon * growth) * typical
        allowed = tolerance(ring.dtype) / 10 * abs(values)
        is_close = residual * (terms + typical) + (errors if ring.is_single else 0) < allowed
        share = 1 if is_close.all() else unevenness(sizes)
        if ring.is_single:  # which has no digits to spare for the worst case
            # Beyond the norms, the direct route's terms are few and large, and do not average out.
            lumped = epsilon * np.maximum(terms - 2 * typical, 0) if is_direct else 0
            errors = lumped + share * (errors - lumped)
        underflow = ring.tiny * growth * (1 + x + y + z) * ((x > 0) & (y > 0) & (z > 0))
        errors += residual * share * (terms + typical) + underflow
    return result._replace(errors=np.atleast_1d(errors))
