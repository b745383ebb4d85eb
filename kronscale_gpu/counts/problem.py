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
        """For a checkpoint."""

    def known_value(self) -> int | None:
        """If the sizes alone settle it."""
        return None

    @abstractmethod
    def log2_bound(self) -> float:
        """Proven, on the size of every item's value."""

    @abstractmethod
    def graph(self) -> LabelledGraph: ...

    def graph_values(self) -> Numbers:
        """(item, label - 2)"""
        return self.numbers.with_array(self.numbers.array.reshape(1, -1))

    @abstractmethod
    def cover(self) -> Cover:
        """Of a single item."""

    def select(self, items: Any) -> "Problem":
        return self

    def separated(self, request: Request, items: Any) -> "Problem":
        """Some items, as counts that any method can take."""
        return self.select(items)

    def balanced(self, numbering: Numbering) -> tuple["Problem", Shifts]:
        """The same floats on an even scale."""
        return self, Shifts(np.zeros(0, np.int64), np.zeros(self.items, np.int64))

    def density(self) -> float:
        """Return the share of a matrix's entries that are not zero, or 0 if it has repeats."""
        return 0

    def is_irreducible(self) -> bool:
        """Return whether a glance shows that it has no factors, and needs the whole sieve."""
        return False

    def factors(self, request: Request, merge_below: int) -> Sequence["Problem"] | None:
        """Independent parts, or None if the value is zero. Those below the order may be merged."""
        return [self]


class Family(Problem):
    """Many values of the same matrices: under a batch of patterns, or their derivatives."""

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
