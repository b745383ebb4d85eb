"""A decomposition of P_d for blocks of any width.

Counts that do not fit are peeled: the top element goes to x, to y or to z, each on a slice. What
has a count of zero is an inner product, which nothing shortens, and is peeled to the end.
"""

from typing import NamedTuple

import numpy as np

from ...engine import Request
from ...errors import BudgetError, format_count
from ...jobs.colex import Counts, Sizes, counts_of, masks_of_size, splits_of, tripartition_count
from ...jobs.tree.leaves import lengths_of
from ...jobs.tree.tree import Block, SparseTerms
from ..decompositions.decomposition import Decomposition
from ..decompositions.reduction import moved
from ..decompositions.restriction import Terms

MOST_FACTOR_ENTRIES = 2**25
WIDEST_BLOCK = 9  # that is tried; wider ones take longer to restrict than they save
_ENTRY_BYTES = 64  # with the temporaries of making one


class TooLarge(BudgetError):
    """The tables of a scaled route would pass a fixed limit, whatever the budgets."""


class _Restriction(NamedTuple):
    terms: SparseTerms
    is_applied: bool  # or else it is the naive sum


_NOTHING = SparseTerms(
    np.array([[[0, 1], [1, 2], [2, 3]]]),
    np.zeros(3, int),
    np.arange(3, dtype=np.int8),
    np.ones(3, int),
    np.ones(1, object),
)


class Restrictions:
    """The decomposition restricted to the blocks of P_n. It caches them on the decomposition."""

    def __init__(self, request: Request, decomposition: Decomposition, n: Sizes) -> None:
        self._request, self._decomposition, self._n = request, decomposition, n
        self._largest = min(*counts_of(n), decomposition.d)  # It is always used at these counts.
        self._made_entries = 0

    def block(self, size: int) -> Block:
        def make() -> Block:
            splits = splits_of(size, self._n)
            return Block(np.array(splits), [self._of(counts).terms for counts in splits])

        most = tuple(min(size, count) for count in counts_of(self._n))
        return self._decomposition._cached(("block", size, most, self._largest), make)

    def applies(self, size: int) -> bool:
        return any(self._of(counts).is_applied for counts in splits_of(size, self._n))

    def _of(self, counts: Counts) -> _Restriction:
        key = "restriction", counts, self._largest
        return self._decomposition._cached(
            key, lambda: self._by_decomposition(counts) or self._peeled(counts)
        )

    def _by_decomposition(self, counts: Counts) -> _Restriction | None:
        decomposition = self._decomposition
        if not 0 < min(counts) <= max(counts) <= decomposition.d:
            return None
        self._admit(decomposition._most_terms((counts,)) * sum(lengths_of(counts)))
        terms = decomposition._reduced(counts, self._request.keep_time)
        rank = len(terms.coefficients)
        is_used = rank and (rank <= tripartition_count(counts) or counts == (self._largest,) * 3)
        return _Restriction(_sparse(terms, counts), True) if is_used else None

    def _peeled(self, counts: Counts) -> _Restriction:
        if not any(counts):
            return _Restriction(_NOTHING, False)
        parts = {side: self._of(moved(counts, side, -1)) for side in range(3) if counts[side]}
        self._admit(sum(len(part.terms.entries) for part in parts.values()))
        top = 1 << sum(counts) - 1
        peeled = [
            terms._replace(
                subsets=np.where(terms.sides == side, terms.subsets | top, terms.subsets)
            )
            for side, (terms, _) in parts.items()
        ]
        return _Restriction(SparseTerms.joined(peeled), any(p.is_applied for p in parts.values()))

    def _admit(self, entries: int) -> None:
        self._request.keep_time()
        self._made_entries += entries
        if self._made_entries > MOST_FACTOR_ENTRIES:
            count = format_count(self._made_entries)
            raise TooLarge(f"at least {count} factor entries, above the limit of 2^25")
        if entries > 1 << 16:
            self._request.require_bytes(_ENTRY_BYTES * entries)


def _sparse(terms: Terms, counts: Counts) -> SparseTerms:
    rows = np.vstack(terms.sides).T
    masks = np.concatenate([masks_of_size(sum(counts), count) for count in counts])
    owners = np.repeat(np.arange(3, dtype=np.int8), lengths_of(counts))
    term, column = np.nonzero(rows)
    ends = np.searchsorted(3 * term + owners[column], np.arange(3 * len(rows) + 1))
    bounds = np.stack([ends[:-1], ends[1:]], 1).reshape(-1, 3, 2)
    weights = np.array(terms.coefficients, object)
    return SparseTerms(bounds, masks[column], owners[column], rows[term, column], weights)


def engine_base(request: Request, decomposition: Decomposition) -> tuple[float, int]:
    """Return the base at which the tree's cost grows with each element, and its block size.

    A block multiplies the number of nodes by the terms of all its splits.
    """
    restrictions = Restrictions(request, decomposition, WIDEST_BLOCK)
    sizes = range(1, min(3 * decomposition.d, WIDEST_BLOCK) + 1)
    return min((float(restrictions.block(size).ranks.sum()) ** (1 / size), size) for size in sizes)
