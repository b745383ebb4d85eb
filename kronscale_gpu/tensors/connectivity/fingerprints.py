"""The index set of the matchings connectivity tensor H_q, and its terms."""

import itertools
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ...errors import whole_number
from ...rings import Array, Poll
from .matchings import Matching, basis_matching, basis_size, glued_basis, opposite

MOST_LISTED = 12
TERM_COUNTS = (1, 3, 12, 60, 345, 2193, 15126, 111240, 856227)  # by q, for planning
TERMS: dict[int, Array] = {}  # those that have been listed


class Fingerprint(NamedTuple):
    """A degree for each vertex, and the number of a basis matching of those of degree 1."""

    degrees: tuple[int, ...]
    number: int

    @property
    def matching(self) -> Matching:
        return basis_matching(_with_degree(self.degrees, 1), self.number)


def fingerprints(q: int) -> list[Fingerprint]:
    """List the indices of the matchings connectivity tensor H_q.

    Parameters
    ----------
    q : int
        The number of vertices, at most 12.

    Returns
    -------
    list of Fingerprint
        They are in the order of `evaluate_H`'s inputs. Each has `degrees`, from 0 to 2 for each
        vertex; a `matching` of the vertices of degree 1; and that matching's `number` in its basis.

    Examples
    --------
    >>> [(f.degrees, f.matching) for f in fingerprints(2)]
    [((0, 0), ()), ((0, 2), ()), ((1, 1), ((0, 1),)), ((2, 0), ()), ((2, 2), ())]
    """
    return [
        Fingerprint(degrees, number)
        for degrees in itertools.product(range(3), repeat=whole_number(q, "q", most=MOST_LISTED))
        if degrees.count(1) % 2 == 0
        for number in range(basis_size(_with_degree(degrees, 1)))
    ]


def _with_degree(degrees: tuple[int, ...], degree: int) -> int:
    return sum(1 << vertex for vertex, its_degree in enumerate(degrees) if its_degree == degree)


@cache
def places(q: int) -> dict[tuple[int, int, int], int]:
    """Map a fingerprint's vertices of degree 1, those of degree 2, and its number to its index."""
    return {
        (_with_degree(degrees, 1), _with_degree(degrees, 2), number): place
        for place, (degrees, number) in enumerate(fingerprints(q))
    }


@cache
def complements(q: int) -> Array:
    """Return each fingerprint's index once its degrees d become 2 - d, as in the symmetric form."""
    index = places(q)
    return np.array([index[ones, 2**q - 1 - ones - twos, number] for ones, twos, number in index])


def terms_of_H(q: int, poll: Poll) -> Array:
    """Return the terms of H_q as indices of shape (side, term).

    In a term the degrees add up, and the matchings make one cycle or are all empty.
    """
    if q not in TERMS:
        parts = []
        keys = np.array(list(places(q)))
        for first, key in enumerate(places(q)):
            poll()
            parts.append(np.array([(first, *rest) for rest in _partners(q, keys, *key)]))
        TERMS[q] = np.concatenate(parts).T.copy()
    return TERMS[q]


def _partners(q: int, keys: Array, ones: int, twos: int, a: int) -> Iterator[tuple[int, int]]:
    fits = (keys[:, 1] & (ones | twos) == 0) & (keys[:, 0] & twos == 0)
    index = places(q)
    for second, (other_ones, other_twos, b) in zip(
        np.flatnonzero(fits).tolist(), keys[fits].tolist(), strict=True
    ):
        numbers, cycles = glued_basis(ones, a, other_ones, b)
        ends, full = ones ^ other_ones, twos | other_twos | ones & other_ones
        for number in (0,) if cycles == 1 and not ends else numbers:
            yield second, index[ends, full, opposite(ends, number)]
