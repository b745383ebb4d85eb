"""Every hafnian below some cutoffs, in numpy and in any ring.

For a pivot i with k_i > 0, and p = k - e_i: H[k] = loops_i H[p] + sum_j A_ij p_j H[p - e_j].
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...engine import Result
from ...rings import Array, Floats, Poll, Ring


class Factors(NamedTuple):
    """The factors of the recurrence, by an index's count.

    In floats, an entry is the mean over all its pivots, weighted by sqrt(k_i), since one pivot
    alone is unstable. A normalized table never forms a factorial.
    """

    as_pivot: Array
    as_partner: Array
    roots: Array

    @classmethod
    def of_floats(cls, cutoff: int, normalized: bool) -> "Factors":
        counts = np.arange(cutoff, dtype=float)
        roots = np.sqrt(counts)
        return cls(np.sign(counts), roots, roots) if normalized else cls(roots, counts, roots)


def _layers_and_strides(cutoffs: list[int]) -> tuple[list[Array], Array]:
    """Return the flat places of the entries of each total, and the stride of each index."""
    totals = sum(np.ogrid[tuple(map(slice, cutoffs))], np.zeros(cutoffs, np.int32)).ravel()
    layers = np.split(np.argsort(totals, kind="stable"), np.bincount(totals).cumsum()[:-1])
    return layers, np.cumprod([1, *cutoffs[:0:-1]])[::-1]


def fill_by_layers(
    ring: Ring, matrix: Array, loops: Array, cutoffs: list[int], factors: Factors | None, poll: Poll
) -> Array:
    """Fill the tables by the total of the repeats. Exact rings need one pivot, and no factors."""
    layers, steps = _layers_and_strides(cutoffs)
    as_partner = factors.as_partner if factors else ring.lift(list(range(max(cutoffs))))
    table = ring.zeros((len(matrix), math.prod(cutoffs)))
    table[:, :1] = ring.lift([1])

    def by_pivot(places: Array, pivots: Array) -> Array:
        below = places - steps[pivots]
        total = ring.mul(loops[:, pivots], table[:, below])
        for j, (step, cutoff) in enumerate(zip(steps, cutoffs, strict=True)):
            poll()
            copies = below // step % cutoff
            weights = ring.mul(matrix[:, pivots, j], as_partner[copies])
            total = ring.add(total, ring.mul(weights, table[:, below - step * (copies > 0)]))
        return total

    for layer in layers[1:]:
        if not factors:
            table[:, layer] = by_pivot(layer, len(steps) - steps[::-1].searchsorted(layer, "right"))
            continue
        weights = np.zeros(len(layer))
        for pivot, (step, cutoff) in enumerate(zip(steps, cutoffs, strict=True)):
            counts = layer // step % cutoff
            entries = layer[counts > 0]
            table[:, entries] += factors.as_pivot[counts[counts > 0]] * by_pivot(
                entries, np.array([pivot])
            )
            weights += factors.roots[counts]
        table[:, layer] /= weights
    return table


def underflow_matters(
    table: Array, matrix: Array, loops: Array, cutoffs: Sequence[int], normalized: bool
) -> bool:
    """Return whether an entry that sank below the doubles could have grown large again.

    The errors of a layer are at most `gains` times those of the two before it.
    """
    totals = np.arange(1.0, sum(cutoffs) - len(cutoffs) + 1)
    with np.errstate(all="ignore"):
        if normalized:
            gains = abs(matrix).sum(0).max() + abs(loops).sum() / np.sqrt(totals)
        else:
            gains = abs(matrix).max() * totals + abs(loops).max()
        log2_error = np.log2(np.maximum(gains, 1)).sum() + np.log2(len(totals)) - 1022
        if log2_error < -30 or log2_error < np.log2(abs(table).max()) - 30:
            return False
        least = (abs(a[a != 0]).min(initial=1) for a in (table, np.append(matrix, loops)))
        return bool(math.prod(least) < 2.0**-900)


def fill_with_exponents(
    matrix: Array, loops: Array, cutoffs: list[int], factors: Factors, poll: Poll
) -> Array:
    """Fill one table of floats as `fill_by_layers` does, with a power of two beside each entry."""
    ring, (layers, strides) = Floats(matrix.dtype), _layers_and_strides(cutoffs)
    values, exponents = ring.zeros(math.prod(cutoffs)), np.zeros(math.prod(cutoffs), np.int64)
    values[0] = 1

    def term(coefficient: complex, weights: Array, places: Array) -> Result:
        entries = Result(weights * values[places], None, exponents[places])
        return entries.times(ring, Result(ring.lift([coefficient])))

    for layer in layers[1:]:
        counts = layer // strides[:, None] % np.array(cutoffs)[:, None]
        total, shares = Result(ring.zeros(len(layer))), 1 / factors.roots[counts].sum(0)
        for pivot, stride in enumerate(strides):
            poll()
            weights = factors.as_pivot[counts[pivot]] * shares
            below = layer - stride * (counts[pivot] > 0)
            if loops[pivot]:
                total = total.plus(ring, term(loops[pivot], weights, below))
            for partner in np.flatnonzero(matrix[pivot]):
                copies = below // strides[partner] % cutoffs[partner]
                both = weights * factors.as_partner[copies]
                places = below - strides[partner] * (copies > 0)
                total = total.plus(ring, term(matrix[pivot, partner], both, places))
        values[layer], exponents[layer] = total.values, total.exponents
    return Result(values, None, exponents).at(0).values
