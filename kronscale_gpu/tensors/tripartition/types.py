"""Intersection types: how many elements of each block go to x, to y and to z.

A signature is a type up to the order of its blocks. A short last block keeps its place.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...caching import cached_property
from ...jobs.colex import Counts, Sizes, counts_of, splits_of
from ...rings import Array
from ..decompositions.restriction import Group


@dataclass(frozen=True)
class Blocks:
    """The elements, in `full` blocks of `size` and one of `rest` if that is not zero.

    With a `depth`, only so many blocks have types, and the elements below them are in none.
    """

    n: Sizes
    size: int
    depth: int | None = None

    @property
    def elements(self) -> int:
        return sum(counts_of(self.n))

    @property
    def full(self) -> int:
        return self.elements // self.size if self.depth is None else self.depth

    @property
    def rest(self) -> int:
        return self.elements % self.size if self.depth is None else 0

    @property
    def count(self) -> int:
        return self.full + (self.rest > 0)

    def count_types(self, weight: Callable[[Counts], int] = lambda counts: 1) -> int:
        """Sum, over the types, the product of their blocks' weights."""
        table: Any = self._start()
        for size in [self.size] * self.full + ([self.rest] if self.rest > 0 else []):
            table = sum(
                weight(kind) * self._shifted(table, kind) for kind in splits_of(size, self.n)
            )
        return self._completed(table, self.elements - self.full * self.size - self.rest)

    @cached_property
    def signature_count(self) -> int:
        tables = [self._start()] + [0 * self._start()] * self.full  # by the number of blocks
        for kind in splits_of(self.size, self.n):
            for used in range(self.full):
                tables[used + 1] = tables[used + 1] + self._shifted(tables[used], kind)
        return self._completed(tables[-1], self.elements - self.full * self.size)

    def _completed(self, table: Array, elements: int) -> int:
        """Sum the table over the counts that so many more elements can complete."""
        return sum(self._shifted(table, kind)[-1, -1] for kind in splits_of(elements, self.n))

    def _start(self) -> Array:
        """Return a table of counts by the elements given so far to x and y, which decide z's."""
        table = np.zeros([size + 1 for size in counts_of(self.n)[:2]], object)
        table[0, 0] = 1
        return table

    def _shifted(self, table: Array, kind: Counts) -> Array:
        result = np.zeros_like(table)
        result[kind[0] :, kind[1] :] = table[: len(table) - kind[0], : table.shape[1] - kind[1]]
        return result

    def signatures(self) -> Iterator[Group]:
        """Yield each signature as its full blocks in increasing order, and then the short one."""
        kinds = splits_of(self.size, self.n)

        def extend(first: int, blocks: int, a: int, b: int, c: int) -> Iterator[Group]:
            if not blocks:
                yield ((a, b, c),) if self.rest else ()
                return
            for index in range(first, len(kinds)):
                kind = kinds[index]
                if kind[0] * blocks > a:  # later blocks give x no less
                    break
                if kind[1] <= b and kind[2] <= c:
                    for tail in extend(index, blocks - 1, a - kind[0], b - kind[1], c - kind[2]):
                        yield kind, *tail

        return extend(0, self.full, *counts_of(self.n))

    def arrangements(self, signature: Group) -> int:
        repeats = Counter(signature[: self.full]).values()
        return math.factorial(self.full) // math.prod(map(math.factorial, repeats))
