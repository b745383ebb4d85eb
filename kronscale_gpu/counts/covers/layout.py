"""A cover, swept in a given order, as the tables that kernels/frontier/table.cpp reads."""

from collections import defaultdict
from typing import Any

import numpy as np

from ...rings import Array
from ..cover import Cover

MOST_WORDS = 16  # of a state


class Steps:
    """An option belongs to its first required item in the order. Items with options are steps."""

    def __init__(self, cover: Cover, order: Array) -> None:
        self.cover, owners = cover, cover.owners
        places = np.full(len(cover.copies), len(order))
        places[order] = np.arange(len(order))
        firsts = np.minimum.reduceat(places[cover.members], cover.bounds[:-1])
        self.places, steps, self.option_counts = np.unique(
            firsts, return_inverse=True, return_counts=True
        )
        self.items, self.options = order[self.places], np.argsort(steps, kind="stable")
        self._first, self._last = np.full(len(places), len(order)), np.full(len(places), -1)
        np.minimum.at(self._first, cover.members, steps[owners])
        np.maximum.at(self._last, cover.members, steps[owners])
        self._is_step_item = cover.members == self.items[steps[owners]]
        self._place_counters()

    def _place_counters(self) -> None:
        """Give each item some bits of the state, from its first step to its last."""
        self.widths = np.frexp(self.cover.copies)[1].astype(int)
        self.positions = np.zeros(len(self.widths), int)
        used = np.flatnonzero(self._last >= 0)
        times = np.concatenate([2 * self._first[used], 2 * self._last[used] + 1])
        free: dict[int, list[int]] = defaultdict(list)
        end = 0
        for event in np.argsort(times, kind="stable").tolist():
            item = used[event % len(used)]
            width = int(self.widths[item])
            if event >= len(used):
                free[width].append(self.positions[item])
            elif free[width]:
                self.positions[item] = free[width].pop()
            else:
                if end % 64 + width > 64 - (end < 64):  # the first word's top bit is taken
                    end += 64 - end % 64
                self.positions[item], end = end, end + width
        self.bits, self.words = end, 1 << max(0, (end - 1) // 64).bit_length()

    def _masks(self, rows: Array, count: int, items: Array, values: Array) -> Array:
        masks = np.zeros((count, self.words), np.uint64)
        word, shift = np.divmod(self.positions[items], 64)
        np.bitwise_or.at(masks, (rows, word), values.astype(np.uint64) << shift.astype(np.uint64))
        return masks

    def _counters(self, items: Array, firsts: Array) -> Array:
        masks = (1 << self.widths[items]) - 1
        word, shift = np.divmod(self.positions[items], 64)
        return np.stack([word, shift, masks, self.cover.copies[items], firsts], 1).astype(np.int64)

    def fields(self) -> dict[str, Any]:
        cover, copies, count = self.cover, self.cover.copies, len(self.items)
        used = np.flatnonzero(self._last >= 0)
        required = used[~cover.is_optional[used]]
        every_bit = (1 << self.widths) - 1
        closings = [
            self._masks(self._last[items], count, items, values[items])
            for items, values in ((used, every_bit), (required, every_bit), (required, copies))
        ]
        options = np.argsort(self.options)[cover.owners]  # each member's, in the kernel's order
        is_single = copies[cover.members] == 1
        singles = cover.members[is_single]
        # A step takes its own item's first free copy, and any free copy of each other member.
        is_counted = ~is_single
        entries = np.flatnonzero(self._is_step_item)
        is_counted[entries[np.unique(options[entries], return_index=True)[1]]] = False
        counted = np.flatnonzero(is_counted)[np.argsort(options[is_counted], kind="stable")]
        counters = cover.members[counted]
        members = self._counters(counters, copies.max() - copies[counters])
        spare = np.zeros((int(copies.max() > 1), 5), np.int64)  # tells the kernel to count at all
        return {
            "words": self.words,
            "steps": self._counters(self.items, copies[self.items].cumsum() - copies[self.items]),
            "members": np.concatenate([members, spare]),
            "closings": np.stack(closings, 1),
            "singles": self._masks(options[is_single], len(self.options), singles, copies[singles]),
            "option_bounds": np.concatenate([[0], self.option_counts.cumsum()]),
            "member_bounds": np.searchsorted(options[counted], np.arange(len(self.options) + 1)),
        }
