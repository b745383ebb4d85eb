"""Theorem 7.12, corrected: modulo 2, H_q is a sum of restrictions of a product of small H_b.

Cut the vertices into consecutive blocks, and take the symmetric form, where degrees sum to 2. A
summand fixes each side's edges that cross between blocks. A vertex on one of them is a port, and
one on two a transit vertex. What the crossing edges connect is replaced by a matching of the ports
inside the blocks, so that each block can test for one cycle by itself.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cache

import numpy as np

from ...engine import Session
from ...rings import Array, Poll, Ring
from ..kronecker.passes import apply_factors
from ..kronecker.products import multiply
from .fingerprints import complements, places, terms_of_H
from .matchings import Matching, basis_matching, ends_of, glue, in_basis, members

_VALUES_AT_ONCE = 1 << 21


class Scaling:
    """The restrictions whose sum is H_q.

    `maps[side]` lists the (summand, local index, fingerprint) of each 1 in them.
    """

    def __init__(self, q: int, block: int, poll: Poll) -> None:
        self.q, self._block = q, block
        self.sizes = [min(block, q - first) for first in range(0, q, block)]
        self._by_crossing: dict[Matching, list[tuple[int, int, int, Matching]]] = defaultdict(list)
        for place, (ones, twos, number) in enumerate(places(q)):
            edges = basis_matching(ones, number)
            crossing = tuple(edge for edge in edges if edge[0] // block != edge[1] // block)
            inner = tuple(edge for edge in edges if edge not in crossing)
            self._by_crossing[crossing].append((place, ones, twos, inner))
        self._restriction = cache(self._restriction)  # type: ignore[method-assign]
        summands = [sides for sides in self._summands(poll) if all(sides)]
        self.count = len(summands)
        self.maps = [
            np.array([(s, *entry) for s, sides in enumerate(summands) for entry in sides[side]]).T
            for side in range(3)
        ]
        self.maps[2][2] = complements(q)[self.maps[2][2]]

    def _summands(self, poll: Poll) -> Iterator[list[list[tuple[int, int]]]]:
        covers = {crossing: ends_of(crossing) for crossing in self._by_crossing}
        blocks = [2**size - 1 << self._block * j for j, size in enumerate(self.sizes)]
        for chosen in itertools.product(covers.items(), repeat=3):
            poll()
            crossings, (a, b, c) = zip(*chosen, strict=True)
            ports, transits = a ^ b ^ c, a & b | b & c | c & a
            if a & b & c or any((ports & block).bit_count() % 2 for block in blocks):
                continue
            others = [
                [i for i, cover in enumerate((a, b, c)) if not cover >> v & 1]
                for v in members(ports)
            ]
            for rerouted, allowed in self._reroutings(sum(crossings, ()), ports, blocks):
                for sides in itertools.product(*others):
                    home = dict(zip(members(ports), sides, strict=True))  # of its inner edge
                    owners = [min({0, 1, 2} - {home[u], home[v]}) for u, v in rerouted]
                    yield [
                        self._restriction(
                            crossings[i],
                            (ports, transits, transits if i == 0 else 0),
                            sum(1 << v for v in home if home[v] == i),
                            tuple(
                                e for e, owner in zip(rerouted, owners, strict=True) if owner == i
                            ),
                            allowed,
                        )
                        for i in range(3)
                    ]

    def _reroutings(
        self, crossing: Matching, ports: int, blocks: list[int]
    ) -> Iterator[tuple[Matching, int]]:
        """Yield each matching of the ports, with the vertices that may then have inner edges."""
        paths, cycles = glue(crossing)
        if not crossing:  # three empty matchings then count once for each block, so make it odd
            yield from (((), allowed) for allowed in blocks + [0] * (1 - len(blocks) % 2))
        elif not ports and cycles == 1:
            yield (), 0
        elif ports and not cycles:
            used = [block for block in blocks if block & ports]
            before = itertools.accumulate((block & ports).bit_count() for block in used[:-1])
            cut = sum(1 << count // 2 - 1 for count in before)
            for number in in_basis(paths):
                if number & cut == cut:
                    yield basis_matching(ports, number ^ cut), sum(used)

    def _restriction(
        self,
        crossing: Matching,
        roles: tuple[int, int, int],
        hosted: int,
        added: Matching,
        allowed: int,
    ) -> list[tuple[int, int]]:
        """List one side's (local index, fingerprint). It has the inner edges of `hosted` ports."""
        ports, transits, filled = roles
        entries = []
        for place, ones, twos, inner in self._by_crossing[crossing]:
            fixed = ports | transits
            if (
                twos & fixed
                or ones & fixed != ends_of(crossing) | hosted
                or ends_of(inner) & ~allowed
            ):
                continue
            indices = [0]
            for first, size in zip(itertools.count(0, self._block), self.sizes):
                edges = sorted(
                    (u - first, v - first) for u, v in inner + added if 0 <= u - first < size
                )
                key, index = (ends_of(edges), (twos | filled) >> first & 2**size - 1), places(size)
                indices = [
                    i * len(index) + index[*key, a] for i in indices for a in in_basis(tuple(edges))
                ]
            entries += [(index, place) for index in indices]
        return entries

    def contract(self, session: Session, ring: Ring, x: Array, y: Array) -> Array:
        """Contract H_q with x and y in characteristic 2, taking each small H_b term by term."""
        factors = [
            [_selection(session, ring, size, side) for size in self.sizes] for side in range(3)
        ]
        width = math.prod(len(places(size)) for size in self.sizes)
        terms_each = math.prod(len(factor) for factor in factors[0])
        step = max(1, min(_VALUES_AT_ONCE, session.memory_left // 100) // terms_each)
        result = ring.zeros(len(x))
        for first in range(0, self.count, step):
            session.keep_time()
            maps = [m[:, slice(*np.searchsorted(m[0], [first, first + step]))] for m in self.maps]
            tables = []
            for (summands, indices, sources), side, matrices in zip(
                maps, (x, y), factors, strict=False
            ):
                restricted = ring.zeros((min(step, self.count - first), width))
                np.bitwise_xor.at(restricted, (summands - first, indices), side[sources])
                tables.append(apply_factors(session, ring, matrices, restricted))
            terms = multiply(session, ring, *tables)
            local = apply_factors(session, ring, [factor.T.copy() for factor in factors[2]], terms)
            np.bitwise_xor.at(result, maps[2][2], local[maps[2][0] - first, maps[2][1]])
        return result


def _selection(session: Session, ring: Ring, size: int, side: int) -> Array:
    """Return the 0/1 matrix (term, fingerprint) of one side of H_size, in symmetric form."""
    chosen = terms_of_H(size, session.keep_time)[side]
    chosen = complements(size)[chosen] if side == 2 else chosen
    return ring.lift(chosen[:, None] == np.arange(len(places(size))))


_SCALINGS: dict[tuple[int, int], Scaling] = {}  # q and the block are at most 7


def scaling(q: int, block: int, poll: Poll) -> Scaling:
    if (q, block) not in _SCALINGS:
        _SCALINGS[q, block] = Scaling(q, block, poll)
    return _SCALINGS[q, block]
