"""The sizes of rows of floats, taken on the card that holds them."""

from collections.abc import Callable

import numpy as np

from ...rings import Array
from .card import Stream
from .driver import DeviceArray
from .program import blocks_for

_WARPS = 1 << 13  # that fill any card
_LEAST_PIECE = 512  # entries


def queue_sizes(stream: Stream, values: DeviceArray, rows: int) -> Callable[[], Array]:
    """Measure a matrix, where the size of an entry is that of its larger part.

    The returned function gives each row's norm, largest size, least size, and least size above 0.
    """
    length = values.size // rows
    pieces = max(1, min(_WARPS // rows, length // _LEAST_PIECE))
    sizes = stream.empty(4 * rows * pieces, np.float64)
    given = {"values": values, "rows": rows, "length": length, "pieces": pieces, "sizes": sizes}
    stream.launch("measure", blocks_for(rows * pieces, 8), 256, **given)

    def download() -> Array:
        found = sizes.get().reshape(4, rows, pieces)
        with np.errstate(all="ignore"):
            return np.array([np.sqrt(found[0].sum(1)), found[1].max(1), *found[2:].min(2)]).T

    return download
