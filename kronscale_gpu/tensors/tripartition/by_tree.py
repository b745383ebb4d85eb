"""The scaled route with one block a group, in which types share their work."""

import math

import numpy as np

from ...caching import cached_property
from ...engine import Request, Session
from ...jobs.colex import Sizes, counts_of, sizes_from
from ...jobs.tree.job import TreeJob
from ...jobs.tree.leaves import MOST_LEAF
from ...jobs.tree.tree import Block, Tree
from ...rings import Array, Ring
from ..decompositions.decomposition import Decomposition
from .layout import Layout
from .peeling import WIDEST_BLOCK, Restrictions
from .route import Scaling

_LEAVES_TRIED = 3
_SHORT = 1e7  # operations; in so short a sum, wider blocks only grow dearer
_LARGEST_COMPARED = 15  # n; a larger one takes the blocks of this


class ByTree(Scaling):
    def __init__(
        self, request: Request, n: Sizes, decomposition: Decomposition, layout: Layout | None
    ) -> None:
        self._decomposition = decomposition
        self.layout = layout or Layout(_cheapest_block(request, decomposition, n))
        self.tree = _tree(request, decomposition, n, self.layout.block)
        self.modes, self.entries = len(self.tree.blocks), len(self.tree.sparse.entries)

    @property
    def terms(self) -> int:
        return self.tree.terms

    @cached_property
    def growth(self) -> float:
        return math.prod(map(_largest_term, self.tree.blocks))

    def job(self, ring: Ring, items: int) -> TreeJob:
        return TreeJob(ring=ring, items=items, tree=self.tree)

    def operands(self, session: Session, ring: Ring) -> dict[str, Array]:
        tree, lift = self.tree, self._decomposition._lift
        session.record("blocks", tree.n, [tree.leaf, *(block.ranks for block in tree.blocks)])
        weights, numbers = self._distinct_weights
        return {"entries": lift(ring, tree.sparse.entries), "weights": lift(ring, weights)[numbers]}

    @cached_property
    def _distinct_weights(self) -> tuple[Array, list[int]]:
        """The distinct weights, and each term's among them. Fractions are slow to lift, and few."""
        seen: dict[object, int] = {}
        numbers = [seen.setdefault(weight, len(seen)) for weight in self.tree.sparse.weights]
        return np.array(list(seen), object), numbers


def _cheapest_block(request: Request, decomposition: Decomposition, n: Sizes) -> int:
    """Return the block size with the fewest operations, among those that use the decomposition."""
    a, b, c = (min(size, _LARGEST_COMPARED) for size in counts_of(n))
    n, whole = sizes_from((a, b, c)), 3 * max(1, min(a, b, c, decomposition.d))
    restrictions = Restrictions(request, decomposition, n)
    sizes = filter(restrictions.applies, range(3, min(whole, a + b + c, WIDEST_BLOCK) + 1))

    def cheapest() -> int:
        best, least = whole, math.inf
        for size in sizes:
            if (operations := _tree(request, decomposition, n, size).operations) < least:
                best, least = size, operations
            elif least < _SHORT:
                break
        return best

    return decomposition._cached(("cheapest", n), cheapest)


def _tree(request: Request, decomposition: Decomposition, n: Sizes, block: int) -> Tree:
    """Build the cheapest tree. The lowest elements are a leaf, as nothing would share their
    transform.
    """
    elements = sum(counts_of(n))
    restrictions, block = Restrictions(request, decomposition, n), min(block, elements)

    def blocks(size: int) -> list[Block]:
        """Return the blocks for `size` elements. Those beyond 3d are peeled singly, with
        no table.
        """
        extra = max(0, size - 3 * decomposition.d)
        return [restrictions.block(width) for width in [*[1] * extra, size - extra] if width]

    def with_leaf(leaf: int) -> Tree:
        full, short = divmod(elements - leaf, block)
        return Tree(n, leaf, blocks(short) + blocks(block) * full)

    def cheapest() -> Tree:
        most = MOST_LEAF if elements > 15 else 6  # More takes longer to lay out than to sum.
        leaves = range(min(most, elements - block), -1, -1)[:_LEAVES_TRIED]
        return min(map(with_leaf, leaves), key=lambda tree: tree.operations)

    return decomposition._cached(("tree", n, block), cheapest)


def _largest_term(block: Block) -> float:
    """Return the largest entry of any one term's tensor, or 1 if that is more."""
    largest = 1.0
    for terms in block.restrictions:
        with np.errstate(all="ignore"):
            sizes = np.maximum.reduceat(
                abs(terms.entries).astype(float), terms.bounds[..., 0].ravel()
            )
            weights = abs(terms.weights.astype(complex))
            largest = max(largest, (sizes.reshape(-1, 3).prod(1) * weights).max())
    return largest
