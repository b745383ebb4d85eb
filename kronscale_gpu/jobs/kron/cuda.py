"""Batched mode-wise Yates transforms. Rows on the host go through the card in slices."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...backends.cuda.card import Stream
from ...backends.cuda.driver import DeviceArray
from ...backends.cuda.hardware import SMALL
from ...backends.cuda.program import Draw, Program, Trial, blocks_for, pieces
from ...backends.cuda.source import Module
from ...backends.interface import Batch
from ...caching import cached_property
from ...rings import Ring, is_on_device
from .job import KronJob, Shapes, sizes_through, trailing_groups
from .products import ProductTile
from .tiles import COALESCED_LINES, FACTOR_CAPACITY, YATES_THREADS, Tile, apply_modes, pack_factors

_LEAST_PRODUCT_ORDER = 12  # Narrower factors are quicker in a thread's registers.


class _Pass(NamedTuple):
    modes: range
    tile: Tile | ProductTile | None  # or else it takes the general kernels
    size: int  # of a line afterwards
    works_in_place: bool


class KronProgram(Program):
    """Yates's passes on a card. The operand `stays` says that source and target will be there."""

    job: KronJob
    header, efficiencies, traffic = "kron/products.cuh", (0.03, 0.6), 0.07

    @property
    def _shared_values(self) -> int:
        return self.hardware.shared_bytes // self.itemsize

    def _cut(self, unrolls: bool) -> list[_Pass]:
        shapes, inner, passes = self.job.shapes, self._inner, list[_Pass]()
        end, limit = len(shapes), (self._shared_values - FACTOR_CAPACITY) // 2
        while end:
            tile = self._best_tile(shapes[:end], inner, unrolls)
            most = limit // min(inner, COALESCED_LINES)
            count = len(tile.shapes if tile else trailing_groups(shapes[:end], most, most)[0])
            sizes = sizes_through(shapes[end - count : end])
            inner, end = inner * sizes[-1], end - count
            size = math.prod(columns for _, columns in shapes[:end]) * inner // self._inner
            is_tiled = bool(tile) or max(sizes) <= limit
            passes.append(
                _Pass(range(end, end + count), tile, size, is_tiled and sizes[0] == sizes[-1])
            )
        return passes

    def _best_tile(self, shapes: Shapes, inner: int, unrolls: bool) -> Tile | ProductTile | None:
        """Return the tile that takes the most of the last factors."""
        ring, tiles = self.job.ring, list[Tile | ProductTile | None]()
        if unrolls:
            tiles.append(Tile.largest(ring, shapes, inner, self._shared_values))
        if max(shapes[-1]) >= _LEAST_PRODUCT_ORDER:
            tiles.append(ProductTile.largest(ring, shapes, inner, self.hardware))
        return max(filter(None, tiles), key=lambda tile: len(tile.shapes), default=None)

    @property
    def rate(self) -> float:
        """Tiles of either kind run at the pace of the unrolled kernels."""
        are_tiled = all(kron_pass.tile for kron_pass in self.passes)
        return self._rate_at(self.efficiencies[are_tiled or self.is_unrolled])

    @property
    def _inner(self) -> int:
        return min(self.job.inner, self.job.span)

    def unrolled_module(self) -> Module | None:
        every = (kron_pass.tile for kron_pass in self._cut(True))
        self.tiles = tiles = list(dict.fromkeys(tile for tile in every if isinstance(tile, Tile)))
        macros = {
            "tiles": ", ".join(map(str, tiles)),
            "entries": max((t.entries for t in tiles), default=0),
        }
        return (
            Module.of("kron/unrolled.cuh", self.job.ring.kernel_name, **macros) if tiles else None
        )

    @cached_property
    def passes(self) -> list[_Pass]:
        return self._cut(self.is_unrolled)

    def _fresh(self, stays: bool) -> list[bool]:
        """Say for each pass whether it writes to a new buffer. The user's is never written."""
        return [
            not kron_pass.works_in_place or (stays and not i)
            for i, kron_pass in enumerate(self.passes)
        ]

    def _row_values(self, stays: bool) -> int:
        """Count the values that a row needs on the card, beyond those that are there anyway."""
        written = [
            kron_pass.size
            for kron_pass, fresh in zip(self.passes, self._fresh(stays), strict=True)
            if fresh
        ]
        buffers = [0, *written[:-1], 0] if stays else [self.job.sizes()[0], *written, 0]
        return max(map(sum, itertools.pairwise(buffers))) * self._inner

    @property
    def least_bytes(self) -> int:
        return self._row_values(bool(self.job.operands.get("stays"))) * self.itemsize

    def resident(self) -> dict[str, Any]:
        factors, modes = pack_factors(self.job.operands["factors"])
        tables = {"factors": factors, "modes": modes}
        self._by_value = {}  # the factors of each unrolled pass, as one argument
        for modes_of_pass, tile, *_ in self.passes:
            first = modes_of_pass.start
            in_pass = self.job.operands["factors"][first : modes_of_pass.stop]
            if isinstance(tile, ProductTile):
                layout, fragments = tile.tables(in_pass)
                tables |= {f"layout {first}": layout, f"fragments {first}": fragments}
            elif tile:
                entries = self.job.ring.zeros(max(other.entries for other in self.tiles))
                entries[: tile.entries] = pack_factors(in_pass)[0]
                self._by_value[first] = entries.view(np.dtype((np.void, entries.nbytes)))
        return tables

    def _slices(self, batch: Batch, capacity: int) -> Iterator[Any]:
        """Yield the parts of (outer, -, inner) that go through the card one at a time."""
        job, spans = self.job, blocks_for(self.job.inner, self.job.span)
        if spans == 1:
            for rows in pieces(range(batch.first_task, batch.end_task), capacity):
                yield np.s_[rows.start : rows.stop]
        for task in range(batch.first_task, batch.end_task) if spans > 1 else ():
            row, span = divmod(task, spans)
            yield np.s_[row : row + 1, :, span * job.span : (span + 1) * job.span]

    def run(self, stream: Stream, batch: Batch, totals: DeviceArray) -> None:
        job, operands = self.job, self.job.operands
        source, target = (
            operands[name].reshape(job.outer, -1, job.inner) for name in ("source", "target")
        )
        stays = is_on_device(target)
        fresh = self._fresh(is_on_device(source))
        capacity = self.capacity(self._row_values(stays)) if job.tasks > 1 else 1
        last_fresh = max((i for i, is_fresh in enumerate(fresh) if is_fresh), default=-1)
        for part in self._slices(batch, capacity):
            stream.finish_downloads()
            table, (rows, _, lines) = stream.upload(source[part]), target[part].shape
            for number, kron_pass in enumerate(self.passes):
                made = table
                if stays and number == last_fresh:
                    made = target[part].reshape(-1)
                elif fresh[number]:
                    made = stream.empty(rows * kron_pass.size * lines)
                self._apply(stream, kron_pass, rows, lines, table, made, totals)
                table = made
            if not stays:
                stream.downloads.append((table, target[part]))
            del table, made

    def _apply(
        self, stream: Stream, kron_pass: _Pass, rows: int, lines: int, *buffers: DeviceArray
    ) -> None:
        shapes, (source, target, probe) = self.job.shapes, buffers
        outer = rows * math.prod(columns for _, columns in shapes[: kron_pass.modes.start])
        inner = lines * math.prod(height for height, _ in shapes[kron_pass.modes.stop :])
        given = {"source": source, "target": target, "outer": outer, "inner": inner}
        given["probe"] = None if kron_pass.modes.start else probe
        if not (tile := kron_pass.tile):
            pass_shapes = shapes[kron_pass.modes.start : kron_pass.modes.stop]
            return apply_modes(
                stream,
                self._shared_values - FACTOR_CAPACITY,
                pass_shapes,
                kron_pass.modes.start,
                **given,
            )
        if isinstance(tile, ProductTile):
            for name in ("layout", "fragments"):
                given[name] = stream.resident[f"{name} {kron_pass.modes.start}"]
            return tile.launch(stream, ahead=2 * self.hardware.multiprocessors, **given)
        stream.launch(
            "yates_unrolled",
            blocks_for(outer, tile.outer_lines) * blocks_for(inner, tile.inner_lines),
            YATES_THREADS,
            tile.values * self.itemsize,
            factors=self._by_value[kron_pass.modes.start],
            kind=self.tiles.index(tile),
            **given,
        )

    def trials(self, draw: Draw) -> list[Trial]:
        """Return a self-test for each tile alone, with several tiles and ragged ends."""
        if not self.is_unrolled:
            return super().trials(draw)
        found = list(trials(self.job.ring, draw))
        for tile in self.tiles:
            inner = tile.inner_lines + (tile.inner_lines > 1)
            program = KronProgram(
                _job(self.job.ring, draw, tile.shapes, tile.outer_lines + 1, inner), SMALL
            )
            size = sizes_through(tile.shapes)[-1]
            program.passes = [_Pass(range(len(tile.shapes)), tile, size, works_in_place=False)]
            found.append(Trial(program))
        for trial in found:
            assert isinstance(trial.program, KronProgram)
            if trial.program.passes:  # which are thereby fixed, before it takes this module
                trial.program._unrolled, trial.program.tiles = self.module, self.tiles
        return found


def _job(ring: Ring, draw: Draw, shapes: Shapes, outer: int, inner: int) -> KronJob:
    sizes = sizes_through(shapes)
    return KronJob(ring=ring, shapes=shapes, outer=outer, inner=inner, span=inner).bind(
        factors=[draw(*shape) for shape in shapes],
        source=draw(outer, sizes[0] * inner),
        target=ring.zeros(outer * sizes[-1] * inner),
    )


def trials(ring: Ring, draw: Draw) -> Iterator[Trial]:
    """Yield self-tests, one with so little shared memory that a factor is too wide for a tile."""
    narrow = SMALL._replace(shared_bytes=(FACTOR_CAPACITY + 120) * ring.dtype.itemsize)
    yield Trial(KronProgram(_job(ring, draw, ((61, 2), (3, 4), (5, 6)), 3, 1), narrow))
    yield Trial(KronProgram(_job(ring, draw, ((3, 4), (5, 6)), 300, 1), SMALL))
    if ring.dtype != np.uint64:  # Each width of a warp's product, and one that is not in place.
        yield Trial(KronProgram(_job(ring, draw, ((70, 9), (17, 8), (9, 13)), 1, 1), SMALL))
        yield Trial(KronProgram(_job(ring, draw, ((8, 17),), 300, 1), SMALL))


def unrolled_sample(ring: Ring, draw: Draw) -> Program | None:
    return KronProgram(_job(ring, draw, ((3, 4), (5, 2), (4, 4)), 2, 1), SMALL, unrolls=True)


PROGRAM = KronProgram
