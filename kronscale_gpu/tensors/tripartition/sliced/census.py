"""How many nodes a level of a tree has, and how many slices it takes to load them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....jobs.colex import Counts
from ....jobs.tree.leaves import lengths_of
from ....jobs.tree.tree import Tree
from ....rings import Array


class Census(NamedTuple):
    """A level's nodes. Each array has a row for the nodes of equal counts."""

    counts: list[Counts]
    nodes: Array
    groups: Array  # of siblings that are loaded together
    # These have a column for each side.
    lengths: Array  # of a slice
    terms: Array  # the slices that all nodes add up
    reads: Array  # the slices that all groups read
    widest: Array  # the most slices that one group reads


@lru_cache(256)
def census(tree: Tree, level: int, siblings: int = 1) -> Census:
    """Count a level's nodes, and their slices if up to so many siblings are loaded together."""
    if level == 0:
        lengths = np.array([lengths_of(tree.root)], float)
        return Census([tree.root], np.ones(1), np.ones(1), lengths, *np.ones((3, 1, 3)))
    block, above = tree.blocks[level - 1], census(tree, level - 1)
    rows: dict[Counts, int] = {}
    parent, split, row = np.array(
        [
            (parent, split, rows.setdefault(left, len(rows)))
            for parent, counts in enumerate(above.counts)
            for split, left in block.children_of(counts)
        ]
    ).T

    def gathered(values: Array, operation: np.ufunc = np.add) -> Array:
        totals = np.zeros((len(rows), *values.shape[1:]))
        operation.at(totals, row, values)
        return totals

    ranks, entries, subsets = block.ranks[split], block.widths[split, 0], block.widths[split, 1]
    groups = np.minimum(ranks, ranks / siblings + 1)  # Batches cut most splits once more.
    return Census(
        list(rows),
        gathered(above.nodes[parent] * ranks),
        gathered(above.nodes[parent] * groups),
        np.array(list(map(lengths_of, rows)), float),
        gathered(above.terms[parent] * entries),
        gathered(above.terms[parent] * np.minimum(entries, groups[:, None] * subsets)),
        gathered(above.widest[parent] * subsets, np.maximum),
    )
