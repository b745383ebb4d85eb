"""Every hafnian below some cutoffs, in numpy and in any ring.

For a pivot i with k_i > 0, and p = k - e_i: H[k] = loops_i H[p] + sum_j A_ij p_j H[p - e_j].
"""

from typing import NamedTuple

import numpy as np

from ...rings import Array, Poll, Ring


class Factors(NamedTuple):
    """By an index's count. In floats, an entry is the mean over all its pivots, weighted by
    sqrt(k_i), since one pivot alone is unstable. A normalized table never forms a factorial."""

    as_pivot: Array
    as_partner: Array
    roots: Array

    @classmethod
    def of_floats(cls, cutoff: int, normalized: bool) -> "Factors":
        counts = np.arange(cutoff, dtype=float)
        roots = np.sqrt(counts)
        return cls(np.sign(counts), roots, roots) if normalized else cls(roots, counts, roots)


def fill_by_layers(
    ring: Ring, matrix: Array, loops: Array, cutoffs: list[int], factors: Factors | None, poll: Poll
) -> Array:
    """A layer is the entries of one total. Exact rings have no factors: one pivot will do."""
    totals = sum(np.ogrid[tuple(map(slice, cutoffs))], np.zeros(cutoffs, np.int32)).ravel()
    layers = np.split(np.argsort(totals, kind="stable"), np.bincount(totals).cumsum()[:-1])
    steps = np.cumprod([1, *cutoffs[:0:-1]])[::-1]
    as_partner = factors.as_partner if factors else ring.lift(list(range(max(cutoffs))))
    table = ring.zeros(len(totals))
    table[:1] = ring.lift([1])

    def by_pivot(places: Array, pivots: Array) -> Array:
        below = places - steps[pivots]
        total = ring.mul(loops[pivots], table[below])
        for j, (step, cutoff) in enumerate(zip(steps, cutoffs, strict=True)):
            poll()
            copies = below // step % cutoff
            weights = ring.mul(matrix[pivots, j], as_partner[copies])
            total = ring.add(total, ring.mul(weights, table[below - step * (copies > 0)]))
        return total

    for layer in layers[1:]:
        if not factors:
            table[layer] = by_pivot(layer, len(steps) - steps[::-1].searchsorted(layer, "right"))
            continue
        weights = np.zeros(len(layer))
        for pivot, (step, cutoff) in enumerate(zip(steps, cutoffs, strict=True)):
            counts = layer // step % cutoff
            own = layer[counts > 0]
            table[own] += factors.as_pivot[counts[counts > 0]] * by_pivot(own, np.array([pivot]))
            weights += factors.roots[counts]
        table[layer] /= weights
    return table
