"""Exact covers by backtracking, always on an item with the fewest options."""

from functools import cached_property
from typing import Any

import numpy as np

from ..engine import Request
from ..errors import InputError
from ..rings import Array
from .counters import UNWEIGHTED, Counter, first_count
from .cover import Cover

_MEMBER_BYTES, _MEMBER_SECONDS = 40, 1e-7


def search_fields(bounds: Array, members: Array, classes: Array, spares: Any) -> dict[str, Any]:
    """For kernels/exact_cover. So many items of each class may stay uncovered, and all of -1."""
    owners = np.arange(len(bounds) - 1).repeat(np.diff(bounds))
    tables = {
        "bounds": bounds,
        "members": members,
        "owners": owners,
        "classes": classes,
        "spares": spares,
    }
    fields = {name: np.array(table, np.int32) for name, table in tables.items()}
    return fields | {"part": 0, "parts": 1, "is_chosen": np.zeros(0, bool)}


class Backtracking(Counter):
    kernel, method, is_estimated = "exact_cover", "backtracking", False

    def __init__(self, cover: Cover) -> None:
        if cover.copies.max() > 1:
            raise InputError(
                'method="backtracking" takes no multiplicities; take method="frontier"'
            )
        self.cover, self.peak_bytes = cover, _MEMBER_BYTES * len(cover.members)
        self.seconds = _MEMBER_SECONDS * len(cover.members)

    @cached_property
    def _fields(self) -> dict[str, Any]:
        cover = self.cover
        return search_fields(cover.bounds, cover.members, -1 * cover.is_optional, [0])

    def parts(self, weights: Array, threads: int) -> list[dict[str, Any]]:
        shared = self._fields | {"weights": weights.view(np.uint8), "parts": threads}
        return [shared | {"part": part} for part in range(threads)]

    def ends_within(self, request: Request, seconds: float) -> bool:
        return first_count(request, [self], UNWEIGHTED, self.seconds + seconds) is not None
