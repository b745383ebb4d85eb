"""The norms of a job's operands, taken from their copies on a card."""

from collections.abc import Callable

import numpy as np

from ...rings import Array
from .card import Stream
from .program import blocks_for

_WARPS = 1 << 14  # that fill any card
_LEAST_PIECE = 1024  # entries


def queue_sizes(stream: Stream, name: str, rows: int) -> Callable[[], Array]:
    """Measure a resident matrix. The returned function gives each row's norm and largest part."""
    values = stream.resident[name]
    length = values.size // rows
    pieces = max(1, min(_WARPS // rows, length // _LEAST_PIECE))
    sizes = stream.empty(2 * rows * pieces, np.float64)
    given = {"values": values, "rows": rows, "length": length, "pieces": pieces, "sizes": sizes}
    stream.launch("measure", blocks_for(rows * pieces, 8), 256, **given)

    def download() -> Array:
        squares, largest = sizes.get().reshape(rows, pieces, 2).T
        with np.errstate(all="ignore"):
            return np.column_stack([np.sqrt(squares.sum(0)), largest.max(0)])

    return download
