"""What every counting problem offers to the methods."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from ..circuits.levelled import LabelledGraph
from ..engine import Request
from ..engine.numberings import Numbering
from ..rings import Array, Numbers
from .balancing import Shifts
from .cover import Cover


class Problem(ABC):
    """A polynomial in `numbers` of at most the given degree, for each of a batch of items."""

    numbers: Numbers
    degree: int
    variables: int  # of its levelled graph
    items = 1

    @abstractmethod
    def identity(self) -> Any:
        """What a checkpoint hashes to know this problem."""

    def known_value(self) -> int | None:
        """Return the value if the sizes alone settle it, and else None."""
        return None

    @abstractmethod
    def log2_bound(self) -> float:
        """Return log2 of a proven bound on every item's absolute value."""

    @abstractmethod
    def graph(self) -> LabelledGraph: ...

    def graph_values(self) -> Numbers:
        """Return the values of the levelled graph's labels, as (item, label - 2)."""
        return self.numbers.with_array(self.numbers.array.reshape(1, -1))

    @abstractmethod
    def cover(self) -> Cover:
        """Return a single item as a weighted exact cover."""

    def select(self, items: Any) -> "Problem":
        return self

    def separated(self, request: Request, items: Any) -> "Problem":
        """Return some items as counts that any method can take."""
        return self.select(items)

    def balanced(self, numbering: Numbering) -> tuple["Problem", Shifts]:
        """Return the same problem with its floats on an even scale, and the shifts that
        undo that.
        """
        return self, Shifts(np.zeros(0, np.int64), np.zeros(self.items, np.int64))

    def vanishing(self, request: Request) -> Array:
        """Say which items are zero because each of their terms has an entry that is zero."""
        return np.zeros(self.items, bool)

    def denominators(self) -> Array | None:
        """Return each item's least common denominator, unless only all items' is known."""
        return None

    def density(self) -> float:
        """Return the share of a matrix's entries that are not zero, or 0 if it has repeats."""
        return 0

    def is_irreducible(self) -> bool:
        """Return whether a glance shows that it has no factors, and needs the whole sieve."""
        return False

    def factors(self, request: Request, merge_below: int) -> Sequence["Problem"] | None:
        """Split into independent parts, or return None for the value 0. Small parts may
        be merged.
        """
        return [self]


class Family(Problem):
    """A problem with many values of the same matrices: under patterns, or their derivatives."""

    outputs: int  # values for each matrix and pattern

    @abstractmethod
    def separated(self, request: Request, items: Array | None) -> Problem:
        """Return these values, or all for None, as counts that any method can take."""

    def log2_bound(self) -> NoReturn:
        raise TypeError("its method has the bound")

    def graph(self) -> NoReturn:
        raise TypeError("each value has its own graph")

    def cover(self) -> NoReturn:
        raise TypeError("each value has its own cover")
