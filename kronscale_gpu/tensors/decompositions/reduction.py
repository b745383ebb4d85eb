"""From a decomposition of P_d, short ones of P(a, b, c) for all counts up to d.

P(a, b, c) is the sum over the partitions of a + b + c elements into sets of those sizes. One count
is lowered by giving its side an element for good. Which element matters far more than any later
elimination, so each is tried.
"""

from ...jobs.colex import Counts, masks_of_size
from ...rings import Poll
from .merging import Scalars, Weighted, merged
from .restriction import Terms


class Reductions:
    def __init__(self, d: int, terms: Terms, scalars: Scalars) -> None:
        self._d, self._scalars = d, scalars
        self._found = {(d, d, d): merged(scalars.weighted(terms), scalars)}

    def terms(self, counts: Counts, poll: Poll) -> Terms:
        """Return the shortest decomposition found for these counts, none of which may be zero."""
        return self._scalars.terms(self._best(counts, poll))

    def _best(self, counts: Counts, poll: Poll) -> Weighted:
        if counts not in self._found:
            tried = (
                self._without(element, side, moved(counts, side, 1), poll)
                for side in range(3)
                if counts[side] < self._d
                for element in range(sum(counts) + 1)
            )
            self._found[counts] = min(tried, key=lambda terms: terms.size)
        return self._found[counts]

    def _without(self, element: int, owner: int, counts: Counts, poll: Poll) -> Weighted:
        """Give `element` to the side `owner` for good, and return what is left of the terms.

        The owner keeps the sets that hold the element, and the other sides those that do not. They
        are still in colex order.
        """
        poll()
        (factors, weights), kept = self._best(counts, poll), []
        for side, factor in enumerate(factors):
            holds = masks_of_size(sum(counts), counts[side]) >> element & 1
            kept.append(factor[:, holds == (side == owner)])
        return merged(Weighted(tuple(kept), weights), self._scalars)


def moved(counts: Counts, side: int, step: int) -> Counts:
    a, b, c = (count + (step if index == side else 0) for index, count in enumerate(counts))
    return a, b, c
