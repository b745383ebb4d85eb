"""The tree of the scaled route, and what it costs.

A node holds the counts still to place, a weight, and for each side a colex table over the
elements left. Its children are the pairs of a split of the next block and a term of that split's
restriction. A child's table combines slices of its parent's, one for each entry of the term. Colex
order makes them contiguous, so a term with a single entry is only an address.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...caching import cached_property
from ...rings import Array
from ..colex import Counts, Sizes, colex_ranks, counts_of, splits_of, tripartition_count
from .leaves import lengths_of, operation_count


class SparseTerms(NamedTuple):
    """The terms of a restriction, in the decomposition's own numbers. A lone entry is 1."""

    bounds: Array  # [term][side] its first entry, and the end
    subsets: Array  # [entry] as a bitmask
    sides: Array  # [entry]
    entries: Array
    weights: Array  # [term]

    @classmethod
    def joined(cls, parts: Sequence["SparseTerms"]) -> "SparseTerms":
        starts = np.cumsum([0, *(len(part.entries) for part in parts)])
        parts = [p._replace(bounds=p.bounds + s) for p, s in zip(parts, starts, strict=False)]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def combined(self) -> Array:
        """The number of entries that take arithmetic, for each side."""
        lengths = self.bounds[..., 1] - self.bounds[..., 0]
        return (lengths * (lengths > 1)).sum(0)


@dataclass(frozen=True, eq=False)
class Block:
    splits: Array  # [split] the elements that go to x, y and z
    restrictions: Sequence[SparseTerms]  # [split]

    @cached_property
    def size(self) -> int:
        return int(self.splits[0].sum())

    @cached_property
    def ranks(self) -> Array:
        return np.array([len(terms.weights) for terms in self.restrictions])

    @cached_property
    def terms(self) -> int:
        return int(self.ranks.sum())

    @cached_property
    def widths(self) -> Array:
        """The number of entries, and of distinct subsets among them, as [split][which][side]."""
        subsets = [[t.subsets[t.sides == side] for side in range(3)] for t in self.restrictions]
        return np.array([[list(map(len, s)), [len(set(u.tolist())) for u in s]] for s in subsets])

    @cached_property
    def combined(self) -> Array:
        """The number of entries that take arithmetic, as [side][split]."""
        return np.array([terms.combined for terms in self.restrictions]).T

    @cached_property
    def _taken(self) -> tuple[tuple[int, ...], ...]:
        return tuple(map(tuple, self.splits.tolist()))

    def children_of(self, counts: Counts) -> Iterator[tuple[int, Counts]]:
        """Yield the splits that the counts allow, each with the counts that it leaves."""
        for split, (a, b, c) in enumerate(self._taken):
            if min(left := (counts[0] - a, counts[1] - b, counts[2] - c)) >= 0:
                yield split, left

    def above(self, table: Array, weights: Array) -> Array:
        """Sum a table over the children's counts [a][b] into one for their parents, with
        weights.
        """
        padded = np.concatenate([table.ravel(), np.zeros(1, table.dtype)])
        return padded[_children(self._taken, len(table) - 1)] @ weights.astype(table.dtype)


class Work(NamedTuple):
    """The operations of a tree, by where they run."""

    combining: float
    leaves: float
    leaf_entries: float  # which are no operations, but are moved into lanes


@dataclass(frozen=True, eq=False)
class Tree:
    n: Sizes
    leaf: int  # elements
    blocks: Sequence[Block]  # from the top

    @property
    def root(self) -> Counts:
        return counts_of(self.n)

    @cached_property
    def elements(self) -> list[int]:
        """The number of elements below a node of each level."""
        return [
            self.leaf + sum(b.size for b in self.blocks[i:]) for i in range(len(self.blocks) + 1)
        ]

    def _upward(self, table: Array, level: int) -> list[Array]:
        """Return, for each level down to `level`, the table's sums over a node's
        descendants there.
        """
        tables = [table]
        for block in reversed(self.blocks[:level]):
            tables.insert(0, block.above(tables[0], block.ranks))
        return tables

    def _over_leaves(self, value: Any, dtype: Any) -> Any:
        table = _table(value, self.leaf, self.n, dtype)
        return self._upward(table, len(self.blocks))[0][self.root[:2]]

    def descendants(self, level: int) -> Array:
        """Count the nodes of `level` under a node, as [its higher level][its counts a][b]."""
        return np.array(self._upward(_table(_one, self.elements[level], self.n, np.int64), level))

    @cached_property
    def leaves(self) -> int:
        return int(self._over_leaves(_one, object))

    @cached_property
    def terms(self) -> int:
        return int(self._over_leaves(tripartition_count, object))

    @cached_property
    def work(self) -> Work:
        combining = np.zeros((max(self.root) + 1,) * 2)
        for block, below in zip(self.blocks[::-1], self.elements[::-1], strict=False):
            nodes = _table(_one, below, self.n, float)  # each multiplies its weight
            combining = block.above(combining + nodes, block.ranks)
            if block.combined.any():
                lengths = _table(lengths_of, below, self.n, float)
                combining += sum(map(block.above, np.moveaxis(lengths, 2, 0), block.combined))
        leaves = (self._over_leaves(value, float) for value in (_weighted_sum, _entries))
        return Work(float(combining[self.root[:2]]), *map(float, leaves))

    @property
    def operations(self) -> float:
        return self.work.combining + self.work.leaves

    @cached_property
    def buffer_sizes(self) -> list[int]:
        """The most entries that a child's three tables take, for each block."""
        return [
            max(map(_entries, splits_of(below, self.n))) if block.combined.any() else 0
            for block, below in zip(self.blocks, self.elements[1:], strict=True)
        ]

    @cached_property
    def sparse(self) -> SparseTerms:
        return SparseTerms.joined([terms for block in self.blocks for terms in block.restrictions])

    def operands(self, lift: Callable[[Array], Array]) -> dict[str, Array]:
        """Return the terms' entries and weights, which `lift` brings into a ring."""
        weights, numbers = self._distinct_weights
        return {"entries": lift(self.sparse.entries), "weights": lift(weights)[numbers]}

    @cached_property
    def _distinct_weights(self) -> tuple[Array, list[int]]:
        """The distinct weights, and each term's among them. Fractions are slow to lift, and few."""
        seen: dict[object, int] = {}
        numbers = [seen.setdefault(weight, len(seen)) for weight in self.sparse.weights]
        return np.array(list(seen), object), numbers

    @cached_property
    def tables(self) -> dict[str, Array]:
        """The first split of each level, then `Split` and `TermRows` of kernels/tree/point.h."""
        ends = np.cumsum([0, *(rank for block in self.blocks for rank in block.ranks)])
        splits = np.column_stack([np.vstack([b.splits for b in self.blocks]), ends[:-1], ends[1:]])
        slices, offsets = [], list[Array]()
        for block, below in zip(self.blocks, self.elements[1:], strict=True):
            used = np.concatenate([terms.subsets for terms in block.restrictions])
            subsets, numbers = np.unique(used, return_inverse=True)
            slices.append(numbers + sum(map(len, offsets)))
            offsets.append(colex_ranks(subsets[:, None], below, np.arange(max(self.root) + 1)))
        return {
            "levels": np.cumsum([0, *(len(block.splits) for block in self.blocks)], dtype=np.int32),
            "splits": splits.astype(np.int32),
            "bounds": self.sparse.bounds.astype(np.int32),
            "slices": np.concatenate(slices).astype(np.int32),
            "offsets": np.vstack(offsets),
            "leaves": self.descendants(len(self.blocks)),
        }


def _one(counts: Any) -> int:
    return 1


def _entries(counts: Any) -> int:
    return sum(lengths_of(counts))


def _weighted_sum(counts: Any) -> int:
    return operation_count(counts) + 1


@cache
def _children(splits: tuple[tuple[int, ...], ...], n: int) -> Array:
    """Return each child's place in a flat table as [a][b][split], or -1 where there is none."""
    taken, counts = np.array(splits), np.arange(n + 1)
    a, b = counts[:, None, None] - taken[:, 0], counts[:, None] - taken[:, 1]
    return np.where((a >= 0) & (b >= 0), a * (n + 1) + b, -1)


@cache
def _table(value: Any, elements: int, n: Sizes, dtype: Any) -> Array:
    """Tabulate `value` at each split [a][b] of so many elements, with 0 where there is none."""
    splits, most = splits_of(elements, n), max(counts_of(n))
    values = np.array([value(counts) for counts in splits], dtype)
    table = np.zeros((most + 1, most + 1, *values.shape[1:]), dtype)
    table[tuple(np.array(splits).T[:2])] = values
    return table
