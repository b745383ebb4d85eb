"""Exact covers by backtracking, always on an item with the fewest options."""

import math
from typing import Any

import numpy as np

from ...caching import cached_property
from ...engine import Request
from ...errors import InputError
from ...limits import ALWAYS_FREE
from ...rings import Array
from ..cover import Cover
from .solver import UNWEIGHTED, Solver, first_count

SPLIT_WIDTH = 20_000  # Threads share out the subtrees where the tree has about so many nodes.
_MEMBER_BYTES, _MEMBER_SECONDS = 40, 1e-7


def search_fields(bounds: Array, members: Array, classes: Array, spares: Any) -> dict[str, Any]:
    """Return the fields of kernels/exact_cover.

    spares[c] items of class c may stay uncovered, and so may all of class -1.
    """
    owners = np.arange(len(bounds) - 1).repeat(np.diff(bounds))
    tables = {
        "bounds": bounds,
        "members": members,
        "owners": owners,
        "classes": classes,
        "spares": spares,
    }
    fields = {name: np.array(table, np.int32) for name, table in tables.items()}
    return fields | {
        "part": 0,
        "parts": 1,
        "split_width": SPLIT_WIDTH,
        "is_chosen": np.zeros(0, bool),
    }


class Backtracking(Solver):
    kernel, method, is_estimated = "exact_cover", "backtracking", False

    def __init__(self, request: Request, cover: Cover) -> None:
        if cover.copies.max() > 1:
            raise InputError(
                'method="backtracking" takes no multiplicities; take method="frontier"'
            )
        self.cover, self.peak_bytes = cover, _MEMBER_BYTES * len(cover.members)
        self.seconds = _MEMBER_SECONDS * len(cover.members)
        self.threads = request.threads
        if self.threads * self.peak_bytes > min(ALWAYS_FREE, request.settings.memory or math.inf):
            # Each thread has its own copy of the tables, and a rival may need room too.
            self.threads = max(1, min(self.threads, request.memory // (2 * self.peak_bytes)))

    @cached_property
    def _fields(self) -> dict[str, Any]:
        cover = self.cover
        return search_fields(cover.bounds, cover.members, -1 * cover.is_optional, [0])

    def parts(self, weights: Array, threads: int) -> list[dict[str, Any]]:
        shared = self._fields | {"weights": weights.view(np.uint8), "parts": threads}
        return [shared | {"part": part} for part in range(threads)]

    def ends_within(self, request: Request, seconds: float) -> bool:
        return first_count(request, [self], UNWEIGHTED, self.seconds + seconds) is not None
