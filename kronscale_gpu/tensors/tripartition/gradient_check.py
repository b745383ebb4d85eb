"""Checking a float gradient of P_n, each entry of which is a sum of products of two sides.

The transforms leave the same error at every entry. An entry is accurate if it, or some of its own
terms, are far larger than that. Otherwise the search for such terms has added them all up.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...backends import cuda
from ...engine import Result
from ...engine.accuracy import tolerance
from ...jobs.colex import Counts, Sizes, binomial_table, counts_of, masks_at, masks_of_size
from ...jobs.tree.leaves import lengths_of
from ...rings import Array, Floats, Poll, is_on_device, on_host
from .. import norms

_ULPS = 4
_CHUNK, _IN_CACHE = 1 << 18, 1 << 15  # terms; entries
_TERMS_AN_OPERATION, _LEAST_TERMS = 2e-3, 3e6  # that may be looked at, for each of the job's
_MOST_TERMS = 20


def split_sides(n: Sizes, array: Array) -> list[Array]:
    """Return views of the three sides, which lie end to end along the last axis."""
    ends = itertools.accumulate(lengths_of(counts_of(n)), initial=0)
    return [array[..., first:end] for first, end in itertools.pairwise(ends)]


def checked_gradient(
    ring: Floats,
    n: Sizes,
    gradient: Array,
    rows: Sequence[Array],
    sizes: Sequence[norms.Sizes],
    operations: float,
    poll: Poll,
) -> Result:
    """Correct the gradient of each item in place, and estimate the errors that remain.

    A gradient on a card stays there, unless some do remain.
    """
    least_found = np.zeros(len(gradient))
    if is_on_device(gradient):
        norm, _, least_found, _ = cuda.row_sizes(gradient).T
        if not np.isfinite(norm).all():
            gradient, least_found = on_host(gradient), 0 * least_found
    counts, by_side, errors = counts_of(n), split_sides(n, gradient), None
    # A batch may look at as many terms as its items would alone, up to a few for each operation.
    least = max(_LEAST_TERMS, min(_LEAST_TERMS * len(gradient), _MOST_TERMS * operations))
    budget = max(least, _TERMS_AN_OPERATION * operations) / 3
    for side in range(3):
        others, pair = [rows[side - 1], rows[side - 2]], [sizes[side - 1], sizes[side - 2]]
        a, b = (np.broadcast_to(other.norms, len(gradient)) for other in pair)
        with np.errstate(all="ignore"):
            noise = (_ULPS * ring.epsilon * a * b + ring.tiny) * ((a > 0) & (b > 0))
        if ring.is_single:
            noise *= norms.unevenness(pair)
        needed = noise / tolerance(ring.dtype)
        turned = counts[side - 1], counts[side - 2], counts[side]
        if is_on_device(gradient) and (least_found >= needed).all():
            continue
        items, places = _small_entries(by_side[side], needed)
        items, places = _by_terms(
            poll, ring, turned, by_side[side], others, needed, items, places, budget
        )
        if len(items):
            errors = np.zeros(gradient.shape) if errors is None else errors
            split_sides(n, errors)[side][items, places] = noise[items]
    return Result(gradient, is_sure=True) if errors is None else Result(on_host(gradient), errors)


def _small_entries(gradient: Array, needed: Array) -> tuple[Array, Array]:
    """Return the items and places where the gradient is below `needed`, or is not finite."""
    if is_on_device(gradient):  # where all are finite
        return cuda.places_below(gradient, needed)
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
    poll: Poll,
    ring: Floats,
    counts: Counts,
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
    halves = np.random.default_rng(0).permutation(masks_of_size(counts[0] + counts[1], counts[0]))
    count = 4
    while len(items) and (budget := budget - len(items) * min(count, len(halves))) >= 0:
        step, parts = max(1, _CHUNK // count), []
        for chunk in (slice(first, first + step) for first in range(0, len(items), step)):
            poll()
            parts.append(_sums(counts, others, items[chunk], places[chunk], halves[:count]))
        values, sizes, is_empty = map(np.concatenate, zip(*parts, strict=True))
        is_sure = (sizes >= needed[items]) & np.isfinite(cuda.entries_at(gradient, items, places))
        if count >= len(halves):
            is_sure = is_empty | ((sizes > ring.tiny / ring.epsilon**2) & (sizes < 1 / ring.tiny))
            cuda.set_entries(gradient, items[is_sure], places[is_sure], values[is_sure])
            return items[~is_sure], places[~is_sure]
        items, places, count = items[~is_sure], places[~is_sure], 4 * count
    return items, places


def _sums(
    counts: Counts, others: Sequence[Array], items: Array, places: Array, halves: Array
) -> tuple[Array, Array, Array]:
    """For each set C, sum x[A] y[B] over the splits (A, B) of its complement that `halves` gives.

    Return the sum, the sum of the absolute values, and whether every term has a factor 0.
    """
    rest = counts[0] + counts[1]
    is_member = masks_at(places, counts[2])[:, None] >> np.arange(sum(counts)) & 1 == 1
    outside = np.nonzero(~is_member)[1].reshape(len(places), rest)
    is_first = halves[:, None] >> np.arange(rest) & 1 == 1
    factors = []
    for side, size, chosen in zip(others, counts, (is_first, ~is_first), strict=False):
        picks = np.nonzero(chosen)[1].reshape(len(halves), size)
        ranks: Any = sum(binomial_table()[outside, j + 1][:, picks[:, j]] for j in range(size))
        entries = cuda.entries_at(side, items[:, None] % len(side), ranks)  # One row may serve all.
        factors.append(entries.astype(np.result_type(side.dtype, float)))
    with np.errstate(all="ignore"):
        terms = factors[0] * factors[1]
        return terms.sum(1), abs(terms).sum(1), ((factors[0] == 0) | (factors[1] == 0)).all(1)
