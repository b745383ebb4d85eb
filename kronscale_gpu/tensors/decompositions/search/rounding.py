"""From a fit in floats to rational entries, by pinning them one after another."""

import math
from fractions import Fraction

import numpy as np

from ....rings import Array, Poll
from .fitting import EXACT_BELOW, descend

_SIMPLE = np.array([0, 1, -1, 0.5, -0.5])
_MOST_FAILURES, _MOST_DENOMINATOR = 12, 10_000


def rounded(tensor: Array, factors: Array, poll: Poll) -> Array | None:
    """Round an exact fit (side, row, term) to floats from which `as_fractions` gets a
    decomposition.

    Return None if that fails.
    """
    factors = factors.copy()
    for side in (0, 1):
        largest = np.take_along_axis(factors[side], abs(factors[side]).argmax(0)[None], 0)
        largest[largest == 0] = 1
        factors[side], factors[2] = factors[side] / largest, factors[2] * largest
    is_free = factors != 1
    is_free[2], is_open, failures, count = True, np.ones(factors.shape, bool), 0, 1
    while failures < _MOST_FAILURES:
        targets = _SIMPLE[abs(factors[..., None] - _SIMPLE).argmin(-1)]
        gaps = np.where(is_free & is_open, abs(factors - targets), np.inf)
        gaps[2] += 0.3 * (targets[2] != 0)  # the last side takes whatever scale is left
        is_there = abs(factors - targets) < 1e-9
        factors, is_free = np.where(is_there, targets, factors), is_free & ~is_there
        if _holds(tensor, as_fractions(factors)):
            return factors
        nearest = np.argsort(np.where(is_there, np.inf, gaps), None)[:count]
        if not np.isfinite(gaps.flat[nearest]).all():
            break
        tried, stays_free = factors.copy(), is_free.copy()
        tried.flat[nearest], stays_free.flat[nearest] = targets.flat[nearest], False
        (tried,), (residual,) = descend(tensor, tried[None], 0, 30, poll, stays_free)
        if residual < EXACT_BELOW:
            factors, is_free, count = tried, stays_free, 2 * count
        elif count > 1:
            count = 1
        else:
            is_open.flat[nearest], failures = False, failures + 1
    return None


def as_fractions(factors: Array) -> Array:
    values, places = np.unique(factors.round(10), return_inverse=True)
    nearest = [Fraction(value).limit_denominator(_MOST_DENOMINATOR) for value in values.tolist()]
    return np.array(nearest, object)[places].reshape(factors.shape)


def _holds(tensor: Array, fractions: Array) -> bool:
    """Check exactly, in integers that floats can hold, that the factors give the tensor."""
    commons = [math.lcm(*{entry.denominator for entry in side.flat}) for side in fractions]
    if math.prod(commons) * math.prod(abs(fractions).max((1, 2))) * fractions.shape[2] > 2**52:
        return False
    u, v, w = (
        (side * common).astype(float) for side, common in zip(fractions, commons, strict=True)
    )
    return np.array_equal((u[:, None] * v) @ w.T, tensor * math.prod(commons))
