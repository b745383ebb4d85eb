"""The passes of the direct route on a card: those that move the least data within the workspace."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

from ..colex import Sizes, counts_of
from .job import table_sizes

MOST_FOLDED = 16  # as in kernels/direct/tables.cuh
_MOST_STREAM_BITS = 14  # of the first pass, whose table has a place for each of their subsets

Pass = tuple[int, int, int]  # the elements that it folds, expands, and leaves
Passes = list[Pass]


def moved_values(n: Sizes, signs: bool, passes: Passes) -> float:
    """Count the values that go to or from global memory.

    The first pass reads the inputs once for each point of its folded elements. Every table is
    written once and read once.
    """
    elements = sum(counts_of(n))
    readings = 2.0 ** (passes[0][0] - signs) if passes else 1
    tables = (sum(table_sizes(n, left)) * 2.0 ** (elements - signs - left) for *_, left in passes)
    return readings * sum(table_sizes(n, elements)) + 2 * sum(tables)


@lru_cache(256)
def best_passes(
    n: Sizes, signs: bool, leaf: int, least_folded: int, most_expanded: int, room: int
) -> Passes:
    """Return the passes that move least, among those whose groups fit in `room` values.

    If none does, return those that need the least room.
    """

    def rank(passes: Passes) -> tuple[int, float]:
        held = sum(sum(table_sizes(n, left)) + 2 << expanded for _, expanded, left in passes)
        return max(held, room), moved_values(n, signs, passes)

    elements = sum(counts_of(n))
    return min(_every_passes(elements, leaf, least_folded, most_expanded), key=rank, default=[])


def _every_passes(
    elements: int, leaf: int, least_folded: int, most_expanded: int
) -> Iterator[Passes]:
    top = elements - leaf
    for folded in range(least_folded, min(top, _MOST_STREAM_BITS) + 1) if top else ():
        for expanded in range(
            folded == 0, min(most_expanded, top - folded, _MOST_STREAM_BITS - folded) + 1
        ):
            left = elements - folded - expanded
            if left == leaf:
                yield [(folded, expanded, left)]
            for second in range(1, min(most_expanded, left - leaf) + 1):
                # The rest go in full passes, but for the first, where the tables are largest.
                lefts = [left, left - second, *range(leaf, left - second, most_expanded)[::-1]]
                later = [(0, above - below, below) for above, below in pairwise(lefts)]
                yield [(folded, expanded, left), *later]
