"""Wide modes on a GPU, as the matrix products of kernels/kron/products.cuh."""

from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from ...backends.cuda.card import Stream
from ...backends.cuda.hardware import Hardware
from ...backends.cuda.program import blocks_for
from ...rings import Array, Ring
from .job import Shapes, sizes_through

_LEAST_ORDER = 8  # A narrower factor would leave most of a warp's block empty.
_MOST_ROWS = 64  # that a warp takes at once
_LEAST_THREADS, _MOST_THREADS = 128, 256
_THREAD_BYTES = 256  # of the sums that each holds
_PRODUCT_WORDS = 7  # sizeof(Product) / 4
_USUAL_VALUES = 4096  # of a tile, which give each warp a block of fibres
_LEAST_LINE_BYTES, _USUAL_LINES = 64, 16


class ProductTile(NamedTuple):
    """A tile of (outer lines, an axis for each mode, inner lines).

    Modes work in place, on axes as long as their factor's longer side. A factor of over 64 rows is
    alone in its tile, and writes behind what it reads.
    """

    outer_lines: int
    inner_lines: int  # a power of two
    shapes: Shapes

    @classmethod
    def largest(
        cls, ring: Ring, shapes: Shapes, inner: int, hardware: Hardware
    ) -> "ProductTile | None":
        """Return the tile of as many of the last factors as fit, or None if none suits."""
        if ring.dtype == np.uint64:
            return None
        itemsize, all_lines = ring.dtype.itemsize, 1 << (inner - 1).bit_length()
        lines = min(all_lines, _LEAST_LINE_BYTES // itemsize)
        # Two blocks share a multiprocessor, unless a single mode needs it all.
        half = max(hardware.shared_bytes, hardware.most_shared_bytes // 2 - 1024) // itemsize
        for start in range(max(0, len(shapes) - 4), len(shapes)):
            tile, is_alone = cls(1, lines, shapes[start:]), start == len(shapes) - 1
            is_wide = min(map(min, tile.shapes)) >= _LEAST_ORDER
            room = hardware.most_shared_bytes // itemsize if is_alone else half
            if is_wide and (is_alone or tile._works_in_place) and tile.values <= room:
                return tile._grown(all_lines, half)
        return None

    def _grown(self, all_lines: int, room: int) -> "ProductTile":
        """Return the tile with more lines, until every warp has work."""
        tile, rows = self, max(rows for rows, _ in self.shapes)
        while tile.outer_lines * tile.inner_lines * max(sizes_through(tile.shapes)) < max(
            _USUAL_VALUES, _USUAL_LINES * rows
        ):
            if tile.inner_lines < min(all_lines, _LEAST_THREADS):
                larger = tile._replace(inner_lines=2 * tile.inner_lines)
            else:
                larger = tile._replace(outer_lines=2 * tile.outer_lines)
            if larger.values > room:
                break
            tile = larger
        return tile

    @property
    def _works_in_place(self) -> bool:
        return max(rows for rows, _ in self.shapes) <= _MOST_ROWS

    @property
    def strides(self) -> list[int]:
        """The steps along the outer lines, and along each mode."""
        strides, size = list[int](), self.inner_lines
        for length in [*(max(s) if self._works_in_place else sum(s) for s in self.shapes[::-1]), 1]:
            # A warp reads four steps at once, which this puts into different banks.
            strides.insert(0, size + (4 - size) % 8 if size >= 16 else size)
            size = strides[0] * length
        return strides

    @property
    def values(self) -> int:
        return self.outer_lines * self.strides[0]

    def places(self, done: int, without: int | None = None) -> Array:
        """Return where the tile's rows begin once the modes from `done` on have been applied.

        With a mode left out, return where its fibres begin, in every inner line.
        """
        axes = [np.arange(self.outer_lines) * self.strides[0]]
        for mode, (rows, columns) in enumerate(self.shapes):
            first = 0 if self._works_in_place or mode < done else columns
            count = 1 if mode == without else columns if mode < done else rows
            axes.append((first + np.arange(count)) * self.strides[mode + 1])
        if without is not None:
            axes.append(np.arange(self.inner_lines))
        return reduce(np.add.outer, axes).ravel()

    def tables(self, factors: Sequence[Array]) -> tuple[Array, Array]:
        """Return the kernel's `layout` and `fragments`."""
        fragments = []
        for factor in factors:
            (rows, columns), chunk = factor.shape, 8 * _row_blocks(len(factor))
            padded = np.pad(factor, [(0, -rows % chunk), (0, -columns % 4)])
            fragments.append(
                padded.reshape(-1, chunk, padded.shape[1] // 4, 4).swapaxes(1, 2).ravel()
            )
        return _layout(self), np.concatenate(fragments)

    def launch(self, stream: Stream, **arguments: Any) -> None:
        sizes, first_source = sizes_through(self.shapes), _PRODUCT_WORDS * len(self.shapes)
        blocks = blocks_for(arguments["outer"], self.outer_lines)
        tile_bytes = self.values * stream.ring.dtype.itemsize
        is_large = self.values * max(8, stream.ring.dtype.itemsize) >= _MOST_THREADS * _THREAD_BYTES
        stream.launch(
            "yates_products",
            blocks * blocks_for(arguments["inner"], self.inner_lines),
            _MOST_THREADS if is_large else _LEAST_THREADS,
            tile_bytes,
            mode_count=len(self.shapes),
            first_source=first_source,
            first_target=first_source + self.outer_lines * sizes[0],
            columns=sizes[0],
            rows=sizes[-1],
            outer_lines=self.outer_lines,
            line_bits=self.inner_lines.bit_length() - 1,
            **arguments,
        )


def _row_blocks(rows: int) -> int:
    return 2 if rows <= 16 else 4 if rows <= 32 else 8


@lru_cache(64)
def _layout(tile: ProductTile) -> Array:
    """Return a `Product` for each mode, the last first, and then the tables of places."""
    count = len(tile.shapes)
    tables, products = [tile.places(count), tile.places(0)], []
    sizes = [
        -(-rows // (chunk := 8 * _row_blocks(rows))) * chunk * (columns + -columns % 4)
        for rows, columns in tile.shapes
    ]
    for mode in reversed(range(count)):
        (rows, columns), step = tile.shapes[mode], tile.strides[mode + 1]
        places = np.column_stack([tile.places(mode + 1, mode), tile.places(mode, mode)])
        first_places = _PRODUCT_WORDS * count + sum(map(len, tables))
        products += [
            rows,
            columns,
            len(places),
            _row_blocks(rows),
            sum(sizes[:mode]),
            first_places,
            step,
        ]
        tables.append(places.ravel())
    return np.concatenate([products, *tables]).astype(np.int32)
