"""A type at a time on a GPU: gather, Yates passes, fused product."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...backends.cuda.card import Stream
from ...backends.cuda.driver import DeviceArray
from ...backends.cuda.hardware import SMALL
from ...backends.cuda.program import Draw, Program, Trial, blocks_for, reduce_partials
from ...backends.interface import Batch, cut_batches
from ...caching import cached_property
from ...rings import Array, Ring, on_host
from ..colex import colex_ranks
from ..kron.job import Shapes, sizes_through, trailing_groups
from ..kron.tiles import COALESCED_LINES, FACTOR_CAPACITY, YATES_THREADS, apply_modes, pack_factors
from .job import ScaledJob


class _Stages:
    """The modes of one signature: its passes, and then the run that is fused with the product."""

    def __init__(self, shapes: Array, capacity: int) -> None:
        self.sides: list[Shapes] = [
            tuple((shape[0], shape[side]) for shape in shapes.tolist()) for side in (1, 2, 3)
        ]
        bounds = tuple((terms, max(subsets)) for terms, *subsets in shapes.tolist())
        self.passes = trailing_groups(bounds, capacity // 3, capacity // 2 // COALESCED_LINES)[::-1]
        fits = max(sizes_through(bounds[self.passes[-1].start :])) <= capacity // 3
        self.fused = self.passes.pop() if fits else range(len(bounds), len(bounds))

    def unread(self, mode: int) -> list[int]:
        """Count each side's entries in a line whose modes before `mode` are done."""
        return [math.prod(columns for _, columns in side[mode:]) for side in self.sides]

    def terms(self, modes: range) -> int:
        return math.prod(self.sides[0][mode][0] for mode in modes)

    def made(self, modes: range) -> int:
        return self.terms(modes) * sum(self.unread(modes.stop))


class ScaledProgram(Program):
    """The types on a card, depth first over the passes so that memory stays below rank^modes."""

    job: ScaledJob
    header, efficiencies = "scaled/cuda.cuh", (0.03, 0.03)

    @property
    def _shared_values(self) -> int:
        return self.hardware.shared_bytes // self.itemsize - FACTOR_CAPACITY

    def stages(self, signature: int) -> _Stages:
        modes = self.job.modes[signature]
        return _Stages(self.job.shapes[modes[modes >= 0]], self._shared_values)

    @cached_property
    def least_bytes(self) -> int:
        every = map(self.stages, range(len(self.job.modes)))
        return self.itemsize * max(sum(s.unread(0)) + sum(map(s.made, s.passes)) for s in every)

    def resident(self) -> dict[str, Any]:
        factors, modes = pack_factors([on_host(factor) for factor in self.job.operands["factors"]])
        # [signature][side][mode]
        numbers = 3 * self.job.modes.clip(0)[:, None, :] + np.arange(3)[:, None]
        return self.job.operands | {"factors": factors, "modes": modes[numbers]}

    def run(self, stream: Stream, batch: Batch, totals: DeviceArray) -> None:
        for signature, types in self.job.signature_ranges(batch.first_task, batch.end_task):
            stages = self.stages(signature)
            capacity = self.capacity(sum(stages.unread(0)), len(stages.passes) + 1)
            for part in cut_batches(len(types), 0, batch.items * len(types), capacity):
                part_types = types[part.first_task : part.end_task]
                items = range(batch.first_item + part.first_item, batch.first_item + part.end_item)
                tables = [
                    self._gather(stream, signature, side, size, items, part_types)
                    for side, size in enumerate(stages.unread(0))
                ]
                sums = totals[2 * part.first_item :]
                self._descend(
                    stream, signature, stages, 0, tables, part.items, len(part_types), sums
                )

    def _gather(
        self, stream: Stream, signature: int, side: int, size: int, items: range, types: range
    ) -> DeviceArray:
        job, name, lines = self.job, "xyz"[side], len(items) * len(types)
        restricted = stream.empty(lines * size)
        stream.launch(
            "gather",
            blocks_for(lines, 32),
            YATES_THREADS,
            4 * 32 * job.blocks,
            operand=stream.resident[name],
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
        stream: Stream,
        signature: int,
        stages: _Stages,
        level: int,
        tables: list[DeviceArray],
        items: int,
        lines: int,
        totals: DeviceArray,
    ) -> None:
        """Finish `tables`, which hold `lines` lines for each item with `level` passes done."""
        if level == len(stages.passes):
            return self._multiply(stream, signature, stages, tables, items, lines, totals)
        modes, most = stages.passes[level], self.job.modes.shape[1]
        terms, before, after = stages.terms(modes), *map(stages.unread, (modes.start, modes.stop))
        capacity = self.capacity(stages.made(modes), len(stages.passes) + 1)
        for part in cut_batches(lines, 0, items * lines, capacity):
            made = [stream.empty(part.size * terms * size) for size in after]
            for side in range(3):
                apply_modes(
                    stream,
                    self._shared_values,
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
            self._descend(stream, signature, stages, level + 1, made, part.items, each, sums)
            del made

    def _multiply(
        self,
        stream: Stream,
        signature: int,
        stages: _Stages,
        tables: list[DeviceArray],
        items: int,
        lines: int,
        totals: DeviceArray,
    ) -> None:
        modes, most = stages.fused, self.job.modes.shape[1]
        widest = max(max(sizes_through(side[modes.start :])) for side in stages.sides)
        tile_lines = min(lines, self._shared_values // (3 * widest))
        tiles = blocks_for(lines, tile_lines)
        partials = stream.empty(2 * items * tiles)
        stream.launch(
            "product",
            items * tiles,
            min(YATES_THREADS, 32 * blocks_for(widest * tile_lines, 32)),
            (FACTOR_CAPACITY + 3 * widest * tile_lines) * self.itemsize,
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
        reduce_partials(stream, partials, range(items * tiles), tiles, totals, weight=signature)


def trials(ring: Ring, draw: Draw) -> Iterator[Trial]:
    """Yield self-tests on the six orders of three blocks of two, with and without passes."""
    counts = np.array([(1, 1, 0), (1, 0, 1), (0, 1, 1)])
    shapes = np.column_stack([(25, 3, 4), 1 + counts])
    job = ScaledJob(
        ring=ring,
        items=7,
        n=2,
        blocks=3,
        movable=3,
        block_subsets=4,
        starts=np.array([0, 6]),
        modes=np.array([[0, 1, 2]], np.int32),
        shapes=shapes,
    ).bind(
        **dict(zip("xyz", draw(3, 7, 15), strict=True)),
        factors=[draw(terms, size) for terms, *sizes in shapes for size in sizes],
        weights=draw(1),
        kinds=np.array([[1, 2, 4]], np.uint64),
        slots=np.stack([counts, counts, 1 + counts], 2)[None].astype(np.int32),
        offsets=np.array([colex_ranks(np.arange(4), first, np.c_[:3]) for first in (0, 2, 4)]),
    )
    for capacity in (16, 400, 2000):
        hardware = SMALL._replace(shared_bytes=(FACTOR_CAPACITY + capacity) * ring.dtype.itemsize)
        yield Trial(ScaledProgram(job, hardware))


PROGRAM = ScaledProgram
