"""What floats lose in Yates's algorithm, beyond an ulp of each term."""

import itertools
import math
from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from ...engine import Result
from ...engine.accuracy import tolerance
from ...jobs.kron.job import LEAST_UNREPORTED
from ...rings import Array, Floats, on_host
from ...rings.reproducible import log2
from ..norms import largest_sizes, least_size, norms
from .passes import PassState

_ULPS = 4


def with_underflow(
    ring: Floats, values: Array, factors: Sequence[Array], rows: Array, state: PassState
) -> Result:
    """Attach error estimates to the product of `factors` with `rows`.

    Each value is as accurate as that of a matrix product, unless an underflow on the way, or a very
    long sum, can matter beside it.
    """
    if not state.is_finite:
        return Result(on_host(values), np.full(values.shape, np.inf))
    if drift := _drift(ring, sum(factor.shape[1] for factor in factors)):
        values = on_host(values)
        return Result(values, drift * abs(values) + ring.tiny)
    if state.may_underflow and (state.may_be_small or not trusts_probe(ring, factors)):
        error = _underflow_error(ring, factors)
        is_small = least_size(values, skips_zeros=False) < error / tolerance(ring.dtype)
        if is_small and _can_underflow(ring, [(array, 1) for array in (*factors, rows)]):
            return Result(on_host(values), np.full(values.shape, error))
    return Result(values, is_sure=True)


def trusts_probe(ring: Floats, factors: Sequence[Array]) -> bool:
    """Say whether all is well with a product in which a card has reported no result."""
    allowed = LEAST_UNREPORTED[ring.is_single] * tolerance(ring.dtype)
    is_short = not _drift(ring, sum(factor.shape[1] for factor in factors))
    return is_short and _underflow_error(ring, factors) <= allowed


def _underflow_error(ring: Floats, factors: Sequence[Array]) -> float:
    log2_error = math.log2(ring.tiny * (1 + sum(factor.shape[1] for factor in factors)))
    if len(factors) > 1:  # one can magnify what another lost
        log2_error += sum(max(0, _log2_growth(factor)) for factor in factors)
    return _exp2(log2_error)


def power_errors(
    ring: Floats, values: Array, factors: Sequence[Array], s: int, sides: Sequence[Array]
) -> Array:
    """Estimate what a Kronecker power loses to cancellation inside its terms, and to underflow.

    The factors have the shape (term, side).
    """
    sides = [on_host(side) for side in sides]
    with np.errstate(all="ignore"):
        largest = [np.log2(largest_sizes(side)) for side in sides]
        growth = s * (math.log2(len(factors[0])) + sum(max(0, _log2_growth(f)) for f in factors))
        errors = ring.tiny * np.exp2(growth + sum(np.maximum(0, bits) for bits in largest))
        if not (errors < ring.epsilon * abs(values)).all():
            arrays = [*((factor, s) for factor in factors), *((side, 1) for side in sides)]
            errors = errors if _can_underflow(ring, arrays) else 0 * abs(values)
        errors = errors + _drift(ring, s * sum(sum(f.shape) for f in factors)) * abs(values)
        if ring.dtype.kind == "f" and all(array.min() >= 0 for array in (*factors, *sides)):
            return errors
        kinds = map(partial(_kinds_of_sum, s), factors, sides, largest)
        sizes = (_log2_size(s, *zip(*chosen, strict=True)) for chosen in itertools.product(*kinds))
        return errors + (_ULPS + s) * ring.epsilon * np.exp2(reduce(np.maximum, sizes))


def _drift(ring: Floats, terms: int) -> float:
    """Return the worst relative error of adding so many terms in turn, or 0 if it is harmless.

    Like terms round alike, so their errors add up in full. In single precision that matters from
    some 80,000 terms, and the result is then computed again in double precision.
    """
    error = terms * ring.epsilon
    return error if error > tolerance(ring.dtype) else 0


def _kinds_of_sum(s: int, factor: Array, side: Array, largest: Array) -> list[tuple[Array, Array]]:
    """Model a term's sum over one side as a number for each mode times one for the side.

    Return the logarithms of those numbers for two cases: entries that add up, and entries of random
    sign.
    """
    coherent = np.log2(abs(factor.sum(1, complex))), np.log2(abs(side.mean(1)).astype(float))
    bounds = (
        (np.log2(norms(factor)), largest),
        (np.log2(largest_sizes(factor)), np.log2(norms(side))),
    )
    return [coherent, min(bounds, key=lambda bound: s * bound[0].max() + bound[1].max())]


def _log2_size(s: int, by_term: Sequence[Array], by_row: Sequence[Array]) -> Array:
    """Return log2 of the root of the sum of the terms' squares."""
    over_terms = s * np.logaddexp2.reduce(2 * sum(by_term)) / 2 if s else 0
    return reduce(np.add, by_row) + over_terms


def _exp2(log: float) -> float:
    return 2.0**log if log < 1023 else math.inf


def _log2_growth(factor: Array) -> float:
    """Return log2 of a bound on the largest sum of absolute values along a row."""
    return float(log2(norms(factor).max())) + math.log2(factor.shape[1]) / 2


def _can_underflow(ring: Floats, arrays: Sequence[tuple[Array, int]]) -> bool:
    """Say whether a product of the arrays' entries can underflow, with each used so many times."""
    least = sum(times * min(0, math.log2(least_size(array, True))) for array, times in arrays)
    return least < math.log2(ring.tiny / ring.epsilon)
