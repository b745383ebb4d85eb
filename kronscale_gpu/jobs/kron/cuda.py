"""Batched mode-wise Yates transforms, through tiles in shared memory."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...backends.cuda.driver import DeviceArray, Lane
from ...backends.cuda.program import SHARED_BYTES, Program, blocks_for, pieces
from ...backends.interface import Batch
from ...backends.job import Job
from ...rings import Array, Ring, is_on_device
from .job import KronJob, Shapes, sizes_through, trailing_groups

FACTOR_ROOM = 512  # factor_room in kernels/common/yates.cuh
COALESCED_LINES = 16
YATES_THREADS = 256


def tile_room(itemsize: int) -> int:
    return SHARED_BYTES // itemsize - FACTOR_ROOM


def pack_factors(factors: Sequence[Array]) -> tuple[Array, Array]:
    """The entries end to end, and each factor's (rows, columns, first entry)."""
    starts = np.cumsum([0, *(factor.size for factor in factors)])
    modes = [(*factor.shape, start) for factor, start in zip(factors, starts, strict=False)]
    return np.concatenate([factor.ravel() for factor in factors]), np.array(modes, np.int64)


def apply_modes(lane: Lane, shapes: Shapes, first_mode: int, **arguments: Any) -> None:
    """Applies consecutive modes along the middle of (outer, -, inner)."""
    sizes, itemsize = sizes_through(shapes), lane.ring.dtype.itemsize
    lines = arguments["outer"] * arguments["inner"]
    tile_lines = min(lines, tile_room(itemsize) // (2 * max(sizes)))
    if not tile_lines:
        blocks = blocks_for(lines * sizes[-1], YATES_THREADS)
        return lane.launch("yates_wide", blocks, YATES_THREADS, mode=first_mode, **arguments)
    lane.launch(
        "yates",
        blocks_for(lines, tile_lines),
        YATES_THREADS,
        (FACTOR_ROOM + 2 * max(sizes) * tile_lines) * itemsize,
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
        return dict(
            zip(("factors", "modes"), pack_factors(self.job.operands["factors"]), strict=True)
        )

    def run(self, lane: Lane, batch: Batch, totals: DeviceArray) -> None:
        job, limit = self.job, tile_room(self.itemsize) // 2
        later = limit // COALESCED_LINES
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
                apply_modes(lane, own, group.start, outer=outer, inner=inner, **buffers)
                table, inner = made, inner * height
            if not is_on_device(result):
                lane.download(table, out=result)


def trials(ring: Ring, draw: Callable[..., Array]) -> Iterator[Job]:
    job = KronJob(ring=ring, shapes=((3, 4), (5, 6)), outer=40, inner=1, span=1)
    yield job.bind(factors=[draw(3, 4), draw(5, 6)], source=draw(40, 24), target=ring.zeros(600))


PROGRAM = KronProgram
