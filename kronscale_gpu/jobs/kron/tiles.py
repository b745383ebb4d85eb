"""How a GPU cuts Yates's algorithm into passes, each through a tile in shared memory."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...backends.cuda.card import Stream
from ...backends.cuda.program import blocks_for
from ...rings import Array, Ring
from .job import Shapes, sizes_through

FACTOR_CAPACITY = 512  # factor_capacity in kernels/common/yates.cuh
COALESCED_LINES = 16
YATES_THREADS = 256
_MOST_FACTOR_BYTES = 3968  # a launch's parameters may take 4 KiB
_MOST_CODE = 2000  # products in one pass, by the ring's cost
_USUAL_TILE = 4096  # values


def pack_factors(factors: Sequence[Array]) -> tuple[Array, Array]:
    """Return the entries end to end, and each factor's (rows, columns, first entry)."""
    starts = np.cumsum([0, *(factor.size for factor in factors)])
    modes = [(*factor.shape, start) for factor, start in zip(factors, starts, strict=False)]
    return np.concatenate([factor.ravel() for factor in factors]), np.array(modes, np.int64)


def apply_modes(
    stream: Stream, capacity: int, shapes: Shapes, first_mode: int, **arguments: Any
) -> None:
    """Launch the general kernels along the middle of (outer, -, inner).

    Two tiles share `capacity` values of shared memory.
    """
    sizes, lines = sizes_through(shapes), arguments["outer"] * arguments["inner"]
    if not (tile_lines := min(lines, capacity // (2 * max(sizes)))):
        blocks = blocks_for(lines * sizes[-1], YATES_THREADS)
        return stream.launch("yates_wide", blocks, YATES_THREADS, mode=first_mode, **arguments)
    stream.launch(
        "yates",
        blocks_for(lines, tile_lines),
        YATES_THREADS,
        (FACTOR_CAPACITY + 2 * max(sizes) * tile_lines) * stream.ring.dtype.itemsize,
        first_mode=first_mode,
        mode_count=len(shapes),
        columns=sizes[0],
        rows=sizes[-1],
        widest=max(sizes),
        tile_lines=tile_lines,
        **arguments,
    )


class Tile(NamedTuple):
    """A tile of kernels/kron/unrolled.cuh: (outer lines, each mode's longer side, inner lines)."""

    outer_lines: int
    inner_lines: int
    shapes: Shapes

    @classmethod
    def largest(cls, ring: Ring, shapes: Shapes, inner: int, capacity: int) -> "Tile | None":
        """Return the tile of as many of the last factors as fit, or None if none does."""
        for start in range(len(shapes)):
            tile = cls(1, min(inner, COALESCED_LINES), shapes[start:])
            is_small = tile.entries * ring.dtype.itemsize <= _MOST_FACTOR_BYTES
            if is_small and tile.entries * ring.cost <= _MOST_CODE and tile.values <= capacity:
                repeats = 1 << max(1, min(capacity, _USUAL_TILE) // tile.values).bit_length() - 1
                wider = min(repeats, 1 << (inner // tile.inner_lines).bit_length() - 1)
                return cls(repeats // wider, tile.inner_lines * wider, tile.shapes)
        return None

    @property
    def entries(self) -> int:
        return sum(map(math.prod, self.shapes))

    @property
    def values(self) -> int:
        *others, last = map(max, self.shapes)
        padded = last * self.inner_lines | (self.inner_lines == 1)  # against bank conflicts
        return self.outer_lines * math.prod(others) * padded

    def __str__(self) -> str:
        sizes = [
            self.outer_lines,
            self.inner_lines,
            *(size for shape in self.shapes for size in shape),
        ]
        return f"Tile<{', '.join(map(str, sizes))}>"
