"""The scaled route with one block a group, in which types share their work."""

import math
from functools import partial

import numpy as np

from ...caching import cached_property
from ...engine import Request, Session
from ...jobs.colex import Sizes, counts_of, sizes_from
from ...jobs.tree.job import TreeJob
from ...jobs.tree.leaves import MOST_LEAF
from ...jobs.tree.tree import Block, Tree
from ...rings import Array, Ring
from ..decompositions.decomposition import Decomposition
from .layout import Layout, elements_below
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
        leaf = elements_below(layout, n) or None
        self.tree = _tree(request, decomposition, n, self.layout.block, leaf)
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
        tree = self.tree
        session.record("blocks", tree.n, [tree.leaf, *(block.ranks for block in tree.blocks)])
        return tree.operands(partial(self._decomposition._lift, ring))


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


def _tree(
    request: Request, decomposition: Decomposition, n: Sizes, block: int, leaf: int | None = None
) -> Tree:
    """Build the tree with a leaf of so many elements, or else the cheapest tree.

    The lowest elements are a leaf, as nothing would share their transform.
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

    make = cheapest if leaf is None else partial(with_leaf, leaf)
    return decomposition._cached(("tree", n, block, leaf), make)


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
