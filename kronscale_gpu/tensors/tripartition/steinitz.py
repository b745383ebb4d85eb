"""Steinitz balancing (Lemma 3.1): dealing a signature's blocks into groups of even totals.

Steinitz's lemma promises a good deal. This finds the best, by the min-max programme over
sub-multisets that the paper describes after Lemma 2.2.
"""

from collections.abc import Iterator
from itertools import groupby

from ...rings import Poll
from ..decompositions.restriction import Group

Deal = tuple[int, tuple[Group, ...]]  # the least d that fits, and the groups


class Balancer:
    """The best deals found so far. Signatures share sub-multisets, so one serves a whole plan."""

    def __init__(self, group_size: int, poll: Poll) -> None:
        self._group_size, self._poll = group_size, poll
        self._best: dict[Group, Deal] = {(): (0, ())}

    def deal(self, blocks: Group) -> Deal:
        blocks = tuple(sorted(blocks))
        self._poll()
        if self._group_size == 1:
            return max(map(max, blocks)), tuple((block,) for block in blocks)
        if blocks not in self._best:
            self._best[blocks] = self._search(blocks)
        return self._best[blocks]

    def _search(self, blocks: Group) -> Deal:
        groups = -(-len(blocks) // self._group_size)
        perfect = -(-load(blocks) // groups)
        # The short group is chosen first. Once all are full, the first block's group may be.
        short = len(blocks) % self._group_size
        head, pool = ((), blocks) if short else (blocks[:1], blocks[1:])
        choices = _splits(pool, short or self._group_size - 1)
        best: Deal | None = None
        for group_load, group, rest in sorted(
            (load(head + t), head + t, rest) for t, rest in choices
        ):
            if best and (group_load >= best[0] or best[0] == perfect):
                break
            needed, others = self.deal(rest)
            if not best or max(group_load, needed) < best[0]:
                best = max(group_load, needed), (group, *others)
        assert best
        return best


def load(group: Group) -> int:
    """Return the most elements that the group gives to one side."""
    return max(map(sum, zip(*group, strict=True)))


def _splits(blocks: Group, size: int) -> Iterator[tuple[Group, Group]]:
    """Yield each sub-multiset of the given size, with what it leaves."""
    if size in (0, len(blocks)):
        yield blocks[:size], blocks[size:]
    elif size < len(blocks):
        copies = len(list(next(groupby(blocks))[1]))
        for take in range(min(copies, size) + 1):
            for taken, left in _splits(blocks[copies:], size - take):
                yield blocks[:take] + taken, blocks[take:copies] + left
