"""The intersection types of Theorem 3.2, one at a time, for readers of the paper."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from ...caching import cached_property
from ...errors import BudgetError
from ...jobs.colex import Counts, colex_ranks, counts_of, each_split, masks_of_size
from ...limits import require_memory
from ...rings import Array
from ..subsets import MOST_ELEMENTS, checked_sizes
from .layout import Layout, require_layout
from .steinitz import Balancer

_MOST_ELEMENTS = 3 * 10**6


class IntersectionType:
    """How many elements of each block go to A, to B and to C. See `intersection_types`."""

    def __init__(self, blocks: Sequence[Counts], balancer: Balancer) -> None:
        self._blocks, self._balancer = tuple(blocks), balancer
        self.counts = np.array(blocks, int).reshape(-1, 3)

    def __repr__(self) -> str:
        return f"<IntersectionType {list(self._blocks)}>"

    @cached_property
    def groups(self) -> list[tuple[int, ...]]:
        """The numbers of the blocks in each group, after Steinitz balancing."""
        numbers = defaultdict(list)
        for number, block in reversed(list(enumerate(self._blocks))):
            numbers[block].append(number)
        groups = self._balancer.deal(self._blocks)[1] if self._blocks else ()
        return sorted(tuple(sorted(numbers[block].pop() for block in group)) for group in groups)

    @cached_property
    def indices(self) -> tuple[Array, ...]:
        """For x, y and z, the places of the sets of this type, with an axis for each block."""
        if (elements := int(self.counts.sum())) > MOST_ELEMENTS:
            raise BudgetError(
                f"a type of {elements:,} elements has no indices, since the limit is "
                f"{MOST_ELEMENTS}; its counts and groups can still be read"
            )
        return tuple(self._places(side) for side in range(3))

    def _places(self, side: int) -> Array:
        """Return the sets' places in colex order, each a sum of one offset for each block."""
        entries = math.prod(math.comb(sum(block), block[side]) for block in self._blocks)
        require_memory("the indices of a type", 32 * entries)
        offsets, first, before = [], 0, 0
        for block in self._blocks:
            offsets.append(colex_ranks(masks_of_size(sum(block), block[side]), first, before))
            first, before = first + sum(block), before + block[side]
        return reduce(np.add.outer, offsets, np.zeros((), np.int64))


def intersection_types(n: int | Sequence[int], layout: Layout) -> Iterator[IntersectionType]:
    """Iterate over the intersection types into which Theorem 3.2 splits P_n.

    Every tripartition has exactly one type. The types are made as they are asked for, so there may
    be any number of them.

    Parameters
    ----------
    n : int or (int, int, int)
        The size of all three parts, or of each.
    layout : Layout
        The number of elements in a block, and of blocks in a group.

    Returns
    -------
    iterator of IntersectionType
        Each has three attributes. `counts` is an array (blocks, 3) of what A, B and C take of each
        block, lowest elements first. `groups` lists the blocks of each group, after Steinitz
        balancing. `indices`, for up to 63 elements, is three integer arrays with an axis for each
        block, so that ``x[t.indices[0]]`` is the restriction of x to the type t.

    Examples
    --------
    >>> types = list(intersection_types(2, Layout(2, 3)))
    >>> len(types), types[1].counts.tolist(), types[1].groups
    (21, [[0, 0, 2], [1, 1, 0], [1, 1, 0]], [(0, 1, 2)])
    >>> types[1].indices[0].tolist()
    [[[8, 12], [9, 13]]]
    """
    sizes = checked_sizes(n, _MOST_ELEMENTS)
    require_layout(layout, sizes)
    balancer = Balancer(layout.group, lambda: None)
    return (IntersectionType(blocks, balancer) for blocks in _types(counts_of(sizes), layout.block))


def _types(counts: Counts, size: int) -> Iterator[list[Counts]]:
    """Yield the types in lexicographic order, depth first. No choice leads to a dead end."""
    blocks: list[Counts] = []
    choices = []  # for each block, the splits that are still to be tried
    while True:
        if any(counts):
            choices.append(each_split(min(size, sum(counts)), counts))
        else:
            yield blocks
        while choices:
            if len(blocks) == len(choices):
                counts = _moved(counts, blocks.pop(), 1)
            if split := next(choices[-1], None):
                blocks.append(split)
                counts = _moved(counts, split, -1)
                break
            choices.pop()
        else:
            return


def _moved(counts: Counts, split: Counts, sign: int) -> Counts:
    return counts[0] + sign * split[0], counts[1] + sign * split[1], counts[2] + sign * split[2]
