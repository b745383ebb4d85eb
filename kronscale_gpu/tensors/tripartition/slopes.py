"""Making sure of a float gradient of P_n, whose every entry is a sum of products of two sides.

The transforms leave the same error at every entry. An entry is sure once it, or some of its own
terms, are far larger than that. If all of them are not, they have been added up anyway.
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


def checked_slopes(
    session: Session, ring: Floats, n: int, slopes: Array, rows: Sequence[Array], operations: float
) -> Result:
    """For slopes of shape (item, side, subset), which it corrects in place."""
    sizes, errors = sizes_of(session, rows), None
    rows = [np.broadcast_to(on_host(side), slopes[:, 0].shape) for side in rows]
    budget = max(_LEAST_TERMS, _TERMS_AN_OPERATION * operations) / 3
    for side in range(3):
        others, pair = [rows[side - 1], rows[side - 2]], [sizes[side - 1], sizes[side - 2]]
        a, b = (np.broadcast_to(own.norms, len(slopes)) for own in pair)
        with np.errstate(all="ignore"):
            noise = (_ULPS * ring.epsilon * a * b + ring.tiny) * ((a > 0) & (b > 0))
        if ring.is_single:
            noise *= unevenness(pair)
        needed = noise / tolerance(ring.dtype)
        items, places = _faint(slopes[:, side], needed)
        items, places = _by_terms(
            session, ring, n, slopes[:, side], others, needed, items, places, budget
        )
        if len(items):
            errors = np.zeros(slopes.shape) if errors is None else errors
            errors[items, side, places] = noise[items]
    return Result(slopes, errors, is_sure=errors is None)


def _faint(slopes: Array, needed: Array) -> tuple[Array, Array]:
    """Where they are below what each item needs, or are not finite."""
    height, found = max(1, _IN_CACHE // slopes.shape[1]), []
    for top, left in itertools.product(
        range(0, len(slopes), height), range(0, slopes.shape[1], _IN_CACHE)
    ):
        sizes = abs(slopes[top : top + height, left : left + _IN_CACHE])
        least = needed[top : top + height, None]
        if not (sizes.min() >= least.max() and sizes.max() < np.inf):
            found.append(np.argwhere(~((sizes >= least) & (sizes < np.inf))) + (top, left))  # noqa: RUF005
    items, places = np.concatenate([np.zeros((0, 2), int), *found]).T
    return items, places


def _by_terms(
    session: Session,
    ring: Floats,
    n: int,
    slopes: Array,
    others: Sequence[Array],
    needed: Array,
    items: Array,
    places: Array,
    budget: float,
) -> tuple[Array, Array]:
    """Takes four times as many terms each round, and returns the entries that stay in doubt."""
    if not len(items):
        return items, places
    halves = np.random.default_rng(0).permutation(masks_of_size(2 * n, n))
    count = 4
    while len(items) and (budget := budget - len(items) * min(count, len(halves))) >= 0:
        step, parts = max(1, _CHUNK // count), []
        for own in (slice(first, first + step) for first in range(0, len(items), step)):
            session.keep_time()
            parts.append(_sums(n, others, items[own], places[own], halves[:count]))
        values, sizes, is_empty = map(np.concatenate, zip(*parts, strict=True))
        is_sure = (sizes >= needed[items]) & np.isfinite(slopes[items, places])
        if count >= len(halves):
            is_sure = is_empty | ((sizes > ring.tiny / ring.epsilon**2) & (sizes < 1 / ring.tiny))
            slopes[items[is_sure], places[is_sure]] = values[is_sure]
            return items[~is_sure], places[~is_sure]
        items, places, count = items[~is_sure], places[~is_sure], 4 * count
    return items, places


def _sums(
    n: int, others: Sequence[Array], items: Array, places: Array, halves: Array
) -> tuple[Array, Array, Array]:
    """Of the terms that split each set's complement so: the sum, that of their sizes, and whether
    every term has a factor 0."""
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
    """(set, element), for the sets at these places in colex order."""
    members, every = np.zeros((len(ranks), 3 * n), bool), np.arange(len(ranks))
    for size in range(n, 0, -1):
        starts = binomial_table()[: 3 * n, size]
        top = np.searchsorted(starts, ranks, "right") - 1
        members[every, top], ranks = True, ranks - starts[top]
    return members
