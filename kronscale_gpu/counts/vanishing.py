"""Counts that have no term at all. They are surely zero, however much noise a sieve leaves."""

from collections.abc import Callable

import numpy as np

from ..engine import Request
from ..engine.tables import run_table
from ..rings import Array

_MOST_VERTICES, _MOST_CELLS = 1 << 10, 1 << 28  # of one graph; of all their matrices


def lack_matchings(
    request: Request, items: int, vertices: int, edges: Callable[[], Array]
) -> Array:
    """Say which graphs have no matching that covers all their vertices without a loop.

    `edges` makes their matrices, of which the lower triangles are read. Graphs that are too large
    to look at count as having a matching.
    """
    vanishes, cells = np.zeros(items, bool), items * vertices**2
    is_native = request.devices.cpu.name == "native"
    if is_native and vertices <= _MOST_VERTICES and 0 < cells <= _MOST_CELLS:
        request.require_bytes(2 * cells)
        matrices = np.ascontiguousarray(edges()).reshape(items, -1)
        fields = {"edges": matrices, "vertices": vertices, "vanishes": vanishes}
        run_table(request, "vanishing", fields, seconds=1e-8 * cells)
    return vanishes
