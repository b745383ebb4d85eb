"""Weighted exact covers, the form in which the table methods take every counting problem."""

from dataclasses import dataclass, replace

import numpy as np

from ..rings import Array, Numbers


@dataclass(frozen=True, eq=False)
class Cover:
    """The sum, over the ways to cover each copy of every item once, of the options' weights.

    Option s covers a copy of each of members[bounds[s] : bounds[s + 1]], and may be used again.
    An optional item's copies may stay uncovered, but every option has an item that is required.
    """

    copies: Array
    is_optional: Array
    bounds: Array
    members: Array
    weights: Numbers

    @property
    def owners(self) -> Array:
        """The option to which each member belongs."""
        return np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))

    def with_singletons(self, items: Array) -> "Cover":
        """Make these optional items required, each with an option that leaves it unused."""
        ones = np.ones(len(items), self.weights.array.dtype)
        return replace(
            self,
            is_optional=self.is_optional & ~np.isin(np.arange(len(self.copies)), items),
            bounds=np.concatenate([self.bounds, self.bounds[-1] + 1 + np.arange(len(items))]),
            members=np.concatenate([self.members, items]),
            weights=self.weights.with_array(np.concatenate([self.weights.array, ones])),
        )
