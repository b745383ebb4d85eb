"""Kronecker products and the scaled route on a GPU: gather, Yates passes, fused product."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...rings import Array, is_on_device, on_host
from ..interface import Batch, cut_batches
from ..jobs import KronJob, ScaledJob, sizes_through, trailing_groups
from .driver import DeviceArray, Lane
from .program import SHARED_BYTES, Program, blocks_for, pieces, reduce

Shapes = tuple[tuple[int, int], ...]
_FACTOR_ROOM = 512  # factor_room in kernels/cuda/yates.cuh
_COALESCED_LINES = 16
_THREADS = 256


def _tile_room(itemsize: int) -> int:
    return SHARED_BYTES // itemsize - _FACTOR_ROOM


def _pack(factors: Sequence[Array]) -> tuple[Array, Array]:
    """The entries end to end, and each factor's (rows, columns, first entry)."""
    starts = np.cumsum([0, *(factor.size for factor in factors)])
    modes = [(*factor.shape, start) for factor, start in zip(factors, starts, strict=False)]
    return np.concatenate([factor.ravel() for factor in factors]), np.array(modes, np.int64)


def _transform(lane: Lane, shapes: Shapes, first_mode: int, **arguments: Any) -> None:
    """Applies consecutive modes along the middle of (outer, -, inner)."""
    sizes, itemsize = sizes_through(shapes), lane.ring.dtype.itemsize
    lines = arguments["outer"] * arguments["inner"]
    tile_lines = min(lines, _tile_room(itemsize) // (2 * max(sizes)))
    if not tile_lines:
        blocks = blocks_for(lines * sizes[-1], _THREADS)
        return lane.launch("yates_wide", blocks, _THREADS, mode=first_mode, **arguments)
    lane.launch(
        "yates",
        blocks_for(lines, tile_lines),
        _THREADS,
        (_FACTOR_ROOM + 2 * max(sizes) * tile_lines) * itemsize,
        first_mode=first_mode,
        mode_count=len(shapes),
        columns=sizes[0],
        rows=sizes[-1],
        widest=max(sizes),
        tile_lines=tile_lines,
        **arguments,
    )


class KronProgram(Program):
    """A task is a whole row. Rows on the host go through the card in slices."""

    job: KronJob

    @cached_property
    def row_values(self) -> int:
        """For the source, and both sides of a pass."""
        return 3 * max(sizes_through(self.job.shapes[::-1])) * self.job.inner

    @property
    def least_bytes(self) -> int:
        return self.row_values * self.itemsize

    def resident(self) -> dict[str, Any]:
        return dict(zip(("factors", "modes"), _pack(self.job.operands["factors"]), strict=True))

    def run(self, lane: Lane, batch: Batch, totals: DeviceArray) -> None:
        job, limit = self.job, _tile_room(self.itemsize) // 2
        later = limit // _COALESCED_LINES
        groups = trailing_groups(job.shapes, limit if job.inner == 1 else later, later)
        source, target = (
            job.operands[name].reshape(job.outer, -1) for name in ("source", "target")
        )
        for rows in pieces(range(batch.first_task, batch.end_task), self.capacity(self.row_values)):
            result = target[rows.start : rows.stop].reshape(-1)
            table, inner = lane.card.upload(source[rows.start : rows.stop]), job.inner
            for group in groups:
                own = job.shapes[group.start : group.stop]
                outer = len(rows) * math.prod(columns for _, columns in job.shapes[: group.start])
                height, is_last = sizes_through(own)[-1], group.start == 0
                in_place = is_last and is_on_device(result)
                made = result if in_place else lane.empty(outer * height * inner)
                buffers = {"source": table, "target": made, "probe": totals if is_last else None}
                _transform(lane, own, group.start, outer=outer, inner=inner, **buffers)
                table, inner = made, inner * height
            if not is_on_device(result):
                lane.download(table, out=result)


class _Stages:
    """One signature's modes: passes from the first, then the run that is fused with the product."""

    def __init__(self, shapes: Array, itemsize: int) -> None:
        self.sides: list[Shapes] = [
            tuple((shape[0], shape[side]) for shape in shapes.tolist()) for side in (1, 2, 3)
        ]
        bounds = tuple((terms, max(subsets)) for terms, *subsets in shapes.tolist())
        room = _tile_room(itemsize)
        self.passes = trailing_groups(bounds, room // 3, room // 2 // _COALESCED_LINES)[::-1]
        fits = max(sizes_through(bounds[self.passes[-1].start :])) <= room // 3
        self.fused = self.passes.pop() if fits else range(len(bounds), len(bounds))

    def unread(self, mode: int) -> list[int]:
        """Each side's entries in a line whose earlier modes are done."""
        return [math.prod(columns for _, columns in side[mode:]) for side in self.sides]

    def terms(self, modes: range) -> int:
        return math.prod(self.sides[0][mode][0] for mode in modes)

    def made(self, modes: range) -> int:
        return self.terms(modes) * sum(self.unread(modes.stop))


class ScaledProgram(Program):
    """It goes depth first over the passes, so memory does not grow with the rank's power."""

    job: ScaledJob

    def stages(self, signature: int) -> _Stages:
        modes = self.job.modes[signature]
        return _Stages(self.job.shapes[modes[modes >= 0]], self.itemsize)

    @cached_property
    def least_bytes(self) -> int:
        every = map(self.stages, range(len(self.job.modes)))
        return self.itemsize * max(sum(s.unread(0)) + sum(map(s.made, s.passes)) for s in every)

    def resident(self) -> dict[str, Any]:
        factors, modes = _pack([on_host(factor) for factor in self.job.operands["factors"]])
        # [signature][side][mode]
        numbers = 3 * self.job.modes.clip(0)[:, None, :] + np.arange(3)[:, None]
        return self.job.operands | {"factors": factors, "modes": modes[numbers]}

    def run(self, lane: Lane, batch: Batch, totals: DeviceArray) -> None:
        for signature, types in self.job.signature_ranges(batch.first_task, batch.end_task):
            stages = self.stages(signature)
            capacity = self.capacity(sum(stages.unread(0)), len(stages.passes) + 1)
            for part in cut_batches(len(types), 0, batch.items * len(types), capacity):
                own = types[part.first_task : part.end_task]
                items = range(batch.first_item + part.first_item, batch.first_item + part.end_item)
                tables = [
                    self._gather(lane, signature, side, size, items, own)
                    for side, size in enumerate(stages.unread(0))
                ]
                sums = totals[2 * part.first_item :]
                self._descend(lane, signature, stages, 0, tables, part.items, len(own), sums)

    def _gather(
        self, lane: Lane, signature: int, side: int, size: int, items: range, types: range
    ) -> DeviceArray:
        job, name, lines = self.job, "xyz"[side], len(items) * len(types)
        restricted = lane.empty(lines * size)
        lane.launch(
            "gather",
            blocks_for(lines, 32),
            _THREADS,
            4 * 32 * job.blocks,
            operand=lane.resident[name],
            operand_stride=self.row_stride(name),
            first_item=items.start,
            side=side,
            signature=signature,
            arrangements=job.starts[signature + 1] - job.starts[signature],
            blocks=job.blocks,
            movable=job.movable,
            n=job.n,
            block_subsets=job.block_subsets,
            first_type=types.start,
            types=len(types),
            lines=lines,
            size=size,
            restricted=restricted,
        )
        return restricted

    def _descend(
        self,
        lane: Lane,
        signature: int,
        stages: _Stages,
        level: int,
        tables: list[DeviceArray],
        items: int,
        lines: int,
        totals: DeviceArray,
    ) -> None:
        """`tables` holds so many lines for each item, with `level` passes done."""
        if level == len(stages.passes):
            return self._multiply(lane, signature, stages, tables, items, lines, totals)
        modes, most = stages.passes[level], self.job.modes.shape[1]
        terms, before, after = stages.terms(modes), *map(stages.unread, (modes.start, modes.stop))
        capacity = self.capacity(stages.made(modes), len(stages.passes) + 1)
        for part in cut_batches(lines, 0, items * lines, capacity):
            made = [lane.empty(part.size * terms * size) for size in after]
            for side in range(3):
                _transform(
                    lane,
                    stages.sides[side][modes.start : modes.stop],
                    (3 * signature + side) * most + modes.start,
                    source=tables[side][
                        (part.first_item * lines + part.first_task) * before[side] :
                    ],
                    target=made[side],
                    outer=part.size,
                    inner=after[side],
                    probe=None,
                )
            each, sums = part.size // part.items * terms, totals[2 * part.first_item :]
            self._descend(lane, signature, stages, level + 1, made, part.items, each, sums)
            del made

    def _multiply(
        self,
        lane: Lane,
        signature: int,
        stages: _Stages,
        tables: list[DeviceArray],
        items: int,
        lines: int,
        totals: DeviceArray,
    ) -> None:
        modes, most = stages.fused, self.job.modes.shape[1]
        widest = max(max(sizes_through(side[modes.start :])) for side in stages.sides)
        tile_lines = min(lines, _tile_room(self.itemsize) // (3 * widest))
        tiles = blocks_for(lines, tile_lines)
        partials = lane.empty(2 * items * tiles)
        lane.launch(
            "product",
            items * tiles,
            min(_THREADS, 32 * blocks_for(widest * tile_lines, 32)),
            (_FACTOR_ROOM + 3 * widest * tile_lines) * self.itemsize,
            **dict(zip("xyz", tables, strict=True)),
            first_mode=3 * signature * most + modes.start,
            mode_count=len(modes),
            side_modes=most,
            groups=items,
            group_lines=lines,
            terms=stages.terms(modes),
            widest=widest,
            tile_lines=tile_lines,
            partials=partials,
        )
        reduce(lane, partials, range(items * tiles), tiles, totals, weight=signature)
