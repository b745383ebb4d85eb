"""Three ways to join two tables of the algebraic programme (Lemma 7.8, corrected).

A table maps degrees, as the masks of slots with 1 and with 2, to a field element for each basis
matching. It holds only sets of paths: a cycle that closes is no part of a join.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np

from ...backends.speeds import SIEVE_POLYNOMIAL
from ...engine import Session
from ...rings import Array, BinaryField
from ...tensors.connectivity.fingerprints import places
from ...tensors.connectivity.matchings import basis_matching, glued_basis, members, opposite
from ...tensors.connectivity.scaling import scaling
from ...tensors.kronecker.passes import apply_factors
from ...tensors.kronecker.products import sum_of_products
from ..treewidth.walk import Step
from . import spread

Degrees = tuple[int, int]
Table = dict[Degrees, dict[int, int]]
Key = tuple[int, int, int]  # degrees, and a basis matching's number
FIELD = BinaryField(SIEVE_POLYNOMIAL)


def is_viable(step: Step, ones: int, twos: int) -> bool:
    return not (step.finished & ~twos or step.needy & ~(ones | twos))


def tidied(step: Step, entries: Iterable[tuple[Key, int]]) -> Table:
    table: Table = defaultdict(dict)
    for (ones, twos, number), value in entries:
        if value and is_viable(step, ones, twos):
            table[ones, twos & ~step.finished][number] = value
    return dict(table)


def by_pairs(step: Step, left: Table, right: Table, poll: Callable[[int], None]) -> Table:
    sums: dict[Key, int] = defaultdict(int)
    for (left_ones, left_twos), xs in left.items():
        poll(len(sums))
        for (right_ones, right_twos), ys in right.items():
            if left_twos & (right_ones | right_twos) or right_twos & left_ones:
                continue
            ones, twos = left_ones ^ right_ones, left_twos | right_twos | left_ones & right_ones
            if not is_viable(step, ones, twos):
                continue
            for (a, x), (b, y) in itertools.product(xs.items(), ys.items()):
                if numbers := glued_basis(left_ones, a, right_ones, b)[0]:
                    product = spread.times(x, y)
                    for number in numbers:
                        sums[ones, twos, number] ^= product
    return tidied(step, sums.items())


class _Vectors:
    """A converter between tables and arrays over the fingerprints of the live slots."""

    def __init__(self, step: Step) -> None:
        self.step, self.q = step, step.live.bit_count()
        self._masks = [0]
        for slot in members(step.live):
            self._masks += [mask | 1 << slot for mask in self._masks]
        self._packed = {mask: packed for packed, mask in enumerate(self._masks)}

    def vector(self, table: Table) -> Array:
        index, packed = places(self.q), self._packed
        entries = {
            index[packed[ones], packed[twos], number]: value
            for (ones, twos), values in table.items()
            for number, value in values.items()
        }
        vector = FIELD.zeros(len(index))
        vector[list(entries)] = spread.to_bits(entries.values())
        return vector

    def table(self, vector: Array) -> Table:
        """Make a table from values at the opposite matchings, as a test for one cycle
        gives them.
        """
        masks = self._masks
        entries = zip(places(self.q), spread.from_bits(vector), strict=True)
        return tidied(
            self.step,
            (
                ((masks[ones], masks[twos], opposite(ones, number)), value)
                for (ones, twos, number), value in entries
                if ones or not twos  # degrees 2 without ends are a cycle
            ),
        )


def by_scaling(session: Session, step: Step, left: Table, right: Table) -> Table:
    """Join as the paper does, by evaluating H_q through its Kronecker scaling."""
    vectors = _Vectors(step)
    x, y = vectors.vector(left), vectors.vector(right)
    scaled = scaling(vectors.q, min(3, -(-vectors.q // 2)), session.keep_time)
    return vectors.table(scaled.contract(session, FIELD, x, y))


def dense_bytes(q: int) -> int:
    return 6 * 8 * (q + 1) * 4**q


def by_transforms(session: Session, step: Step, left: Table, right: Table) -> Table:
    """Join by a subset convolution over two generators for each slot.

    A path is s_u t_v + t_u s_v, so a cycle arises in both directions and cancels.
    """
    vectors = _Vectors(step)
    q, (owners, monomials, has_first) = vectors.q, _embedding(vectors.q)
    ranks = np.bitwise_count(monomials) // 2
    subset_sums = [FIELD.lift([[1, 0], [1, 1]])] * (2 * q)
    sides = []
    for table in (left, right):
        layers = FIELD.zeros((q + 1, 4**q))
        np.bitwise_xor.at(layers, (ranks, monomials), vectors.vector(table)[owners])
        sides.append(apply_factors(session, FIELD, subset_sums, layers))
    for rank in range(q + 1):
        layers[rank] = sum_of_products(session, FIELD, sides[0][: rank + 1], sides[1][rank::-1])
    layers, vector = apply_factors(session, FIELD, subset_sums, layers), FIELD.zeros(len(places(q)))
    np.bitwise_xor.at(vector, owners[has_first], layers[ranks[has_first], monomials[has_first]])
    return vectors.table(vector)


@lru_cache(4)
def _embedding(q: int) -> tuple[Array, Array, Array]:
    """Return each fingerprint's monomials, and which of them have s at its first end."""
    rows = []
    for place, (ones, twos, number) in enumerate(places(q)):
        monomials = [sum(3 << 2 * slot for slot in members(twos))]
        for u, v in basis_matching(ones, number):  # the first end's edge comes first
            ways = 1 << 2 * u | 2 << 2 * v, 2 << 2 * u | 1 << 2 * v
            monomials = [monomial | way for way in ways for monomial in monomials]
        rows += [(place, monomial, i % 2 == 0) for i, monomial in enumerate(monomials)]
    owners, masks, has_first = np.array(rows).T
    return owners, masks, has_first.astype(bool)
