"""Checking a float gradient of P_n, each entry of which is a sum of products of two sides.

The transforms leave the same error at every entry. An entry is accurate if it, or some of its own
terms, are far larger than that. Otherwise the search for such terms has added them all up.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from ...engine import Result, Session
from ...engine.accuracy import tolerance
from ...jobs.colex import binomial_table, masks_of_size
from ...rings import Array, Floats, on_host
from ..norms import sizes_of, unevenness

_ULPS = 4
_CHUNK, _IN_CACHE = 1 << 18, 1 << 15  # terms; entries
_TERMS_AN_OPERATION, _LEAST_TERMS = 2e-3, 3e6  # that may be looked at, for each of the job's


def checked_gradient(
    session: Session,
    ring: Floats,
    n: int,
    gradient: Array,
    rows: Sequence[Array],
    operations: float,
) -> Result:
    """Correct a gradient (item, side, subset) in place, and estimate the errors that remain."""
    sizes, errors = sizes_of(session, rows), None
    rows = [np.broadcast_to(on_host(side), gradient[:, 0].shape) for side in rows]
    budget = max(_LEAST_TERMS, _TERMS_AN_OPERATION * operations) / 3
    for side in range(3):
        others, pair = [rows[side - 1], rows[side - 2]], [sizes[side - 1], sizes[side - 2]]
        a, b = (np.broadcast_to(other.norms, len(gradient)) for other in pair)
        with np.errstate(all="ignore"):
            noise = (_ULPS * ring.epsilon * a * b + ring.tiny) * ((a > 0) & (b > 0))
        if ring.is_single:
            noise *= unevenness(pair)
        needed = noise / tolerance(ring.dtype)
        items, places = _small_entries(gradient[:, side], needed)
        items, places = _by_terms(
            session, ring, n, gradient[:, side], others, needed, items, places, budget
        )
        if len(items):
            errors = np.zeros(gradient.shape) if errors is None else errors
            errors[items, side, places] = noise[items]
    return Result(gradient, errors, is_sure=errors is None)


def _small_entries(gradient: Array, needed: Array) -> tuple[Array, Array]:
    """Return the items and places where the gradient is below `needed`, or is not finite."""
    height, found = max(1, _IN_CACHE // gradient.shape[1]), []
    for top, left in itertools.product(
        range(0, len(gradient), height), range(0, gradient.shape[1], _IN_CACHE)
    ):
        sizes = abs(gradient[top : top + height, left : left + _IN_CACHE])
        least = needed[top : top + height, None]
        if not (sizes.min() >= least.max() and sizes.max() < np.inf):
            found.append(np.argwhere(~((sizes >= least) & (sizes < np.inf))) + (top, left))  # noqa: RUF005
    items, places = np.concatenate([np.zeros((0, 2), int), *found]).T
    return items, places


def _by_terms(
    session: Session,
    ring: Floats,
    n: int,
    gradient: Array,
    others: Sequence[Array],
    needed: Array,
    items: Array,
    places: Array,
    budget: float,
) -> tuple[Array, Array]:
    """Look at four times as many terms each round. Return the entries that may be inaccurate."""
    if not len(items):
        return items, places
    halves = np.random.default_rng(0).permutation(masks_of_size(2 * n, n))
    count = 4
    while len(items) and (budget := budget - len(items) * min(count, len(halves))) >= 0:
        step, parts = max(1, _CHUNK // count), []
        for chunk in (slice(first, first + step) for first in range(0, len(items), step)):
            session.keep_time()
            parts.append(_sums(n, others, items[chunk], places[chunk], halves[:count]))
        values, sizes, is_empty = map(np.concatenate, zip(*parts, strict=True))
        is_sure = (sizes >= needed[items]) & np.isfinite(gradient[items, places])
        if count >= len(halves):
            is_sure = is_empty | ((sizes > ring.tiny / ring.epsilon**2) & (sizes < 1 / ring.tiny))
            gradient[items[is_sure], places[is_sure]] = values[is_sure]
            return items[~is_sure], places[~is_sure]
        items, places, count = items[~is_sure], places[~is_sure], 4 * count
    return items, places


def _sums(
    n: int, others: Sequence[Array], items: Array, places: Array, halves: Array
) -> tuple[Array, Array, Array]:
    """For each set C, sum x[A] y[B] over the splits (A, B) of its complement that `halves` gives.

    Return the sum, the sum of the absolute values, and whether every term has a factor 0.
    """
    outside = np.nonzero(~_members(n, places))[1].reshape(len(places), -1)
    is_first = halves[:, None] >> np.arange(2 * n) & 1 == 1
    factors = []
    for side, chosen in zip(others, (is_first, ~is_first), strict=True):
        picks = np.nonzero(chosen)[1].reshape(len(halves), n)
        ranks = sum(binomial_table()[outside, j + 1][:, picks[:, j]] for j in range(n))
        factors.append(side[items[:, None], ranks].astype(np.result_type(side.dtype, float)))
    with np.errstate(all="ignore"):
        terms = factors[0] * factors[1]
        return terms.sum(1), abs(terms).sum(1), ((factors[0] == 0) | (factors[1] == 0)).all(1)


def _members(n: int, ranks: Array) -> Array:
    """Return the 0/1 matrix (set, element) of the sets at these places in colex order."""
    members, every = np.zeros((len(ranks), 3 * n), bool), np.arange(len(ranks))
    for size in range(n, 0, -1):
        starts = binomial_table()[: 3 * n, size]
        top = np.searchsorted(starts, ranks, "right") - 1
        members[every, top], ranks = True, ranks - starts[top]
    return members
