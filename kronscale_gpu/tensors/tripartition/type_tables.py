"""The tables of a job whose tasks are types: signatures, restrictions and offsets."""

import math
from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...caching import cached_property
from ...jobs.colex import colex_ranks, masks_of_size
from ...jobs.scaled.job import ScaledJob
from ...rings import Array, Ring
from ..decompositions.restriction import Group, Restricted, largest_term, side_lengths
from .types import Blocks


class Signature(NamedTuple):
    arrangements: int
    groups: tuple[Group, ...]  # in the order in which their modes are transformed


class TypeTables:
    def __init__(
        self, blocks: Blocks, deals: list[Signature], restrict: Callable[[Group], Restricted]
    ) -> None:
        self.n, self.blocks, self._deals = blocks.elements // 3, blocks, deals
        groups = {group for signature in deals for group in signature.groups}
        self.restricted = {group: restrict(group) for group in groups}

    @cached_property
    def signatures(self) -> list[Signature]:
        @cache
        def growth(group: Group) -> tuple[float, int, Group]:
            terms = len(self.restricted[group].factors[0])
            return (terms / sum(side_lengths(group)) if terms > 1 else 0), terms, group

        # Yates's algorithm is cheapest when the tables grow last.
        return [s._replace(groups=tuple(sorted(s.groups, key=growth))) for s in self._deals]

    @cached_property
    def _triples(self) -> tuple[list[Restricted], list[list[int]]]:
        """The distinct restrictions, and each signature's modes among them."""
        numbers: dict[Group, int] = {}
        modes = []
        for signature in self.signatures:
            applied = [group for group in signature.groups if not self._is_unit(group)]
            modes.append(
                [numbers.setdefault(g, len(numbers)) for g in applied or signature.groups[:1]]
            )
        return [self.restricted[group] for group in numbers], modes

    def _is_unit(self, group: Group) -> bool:
        return all(
            factor.size == 1 and factor[0, 0] == 1 for factor in self.restricted[group].factors
        )

    def job(self, ring: Ring, items: int) -> ScaledJob:
        """Return the job to be costed. Its factors are not in the ring yet."""
        return ScaledJob(ring=ring, items=items, **self._sizes).bind(factors=self.factors)

    @cached_property
    def _sizes(self) -> dict[str, Any]:
        triples, modes = self._triples
        most = max(map(len, modes))
        shapes = [(len(t.factors[0]), *(f.shape[1] for f in t.factors)) for t in triples]
        return {
            "n": self.n,
            "blocks": self.blocks.count,
            "movable": self.blocks.full,
            "block_subsets": 2**self.blocks.size,
            "starts": np.cumsum([0] + [s.arrangements for s in self.signatures], dtype=np.int64),
            "modes": np.array(
                [triples + [-1] * (most - len(triples)) for triples in modes], np.int32
            ),
            "shapes": np.array(shapes, np.int64),
        }

    @cached_property
    def gather_tables(self) -> dict[str, Array]:
        blocks, size = self.blocks, self.blocks.size
        local = np.concatenate([masks_of_size(size, count) for count in range(size + 1)])
        start = np.cumsum([0] + [math.comb(size, count) for count in range(size)]).tolist()
        before = np.arange(self.n + 1)[:, None]
        # A short block's subsets of each size are a prefix of a full one's.
        offsets = [
            colex_ranks(local % 2 ** min(size, 3 * self.n - first), first, before)
            for first in range(0, 3 * self.n, size)
        ]
        kinds = np.zeros((len(self.signatures), blocks.count), np.uint64)
        slots = []
        for index, signature in enumerate(self.signatures):
            block_counts = [counts for group in signature.groups for counts in group]
            slots.append(
                [
                    [(c, start[c], math.comb(sum(counts), c)) for c in counts]
                    for counts in block_counts
                ]
            )
            masks: Counter[Any] = Counter()
            for slot, counts in enumerate(block_counts):
                if sum(counts) == size:
                    masks[counts] += 1 << slot
            kinds[index, : len(masks)] = list(masks.values())
        return {"kinds": kinds, "slots": np.array(slots, np.int32), "offsets": np.array(offsets)}

    @cached_property
    def weights(self) -> list[Any]:
        return [math.prod(self.restricted[g].scale for g in s.groups) for s in self.signatures]

    @cached_property
    def growth(self) -> float:
        """The largest entry of any term, over all of a signature's modes."""
        largest = {group: max(1.0, largest_term(r)) for group, r in self.restricted.items()}
        return max(math.prod(largest[group] for group in s.groups) for s in self.signatures)

    @cached_property
    def factors(self) -> list[Array]:
        return [factor for triple in self._triples[0] for factor in triple.factors]
