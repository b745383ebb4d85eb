"""A sparse mode on a GPU. The source stays there, and the results leave in pieces."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...backends.cuda.card import Stream
from ...backends.cuda.driver import DeviceArray
from ...backends.cuda.hardware import SMALL
from ...backends.cuda.program import Draw, Program, Trial, blocks_for, pieces
from ...backends.interface import Batch
from ...rings import Ring, is_on_device
from .job import SparseJob


class SparseProgram(Program):
    job: SparseJob
    header, efficiencies, traffic = "sparse/cuda.cuh", (0.05, 0.05), 1

    @property
    def least_bytes(self) -> int:
        job = self.job
        source = 0 if job.operands.get("stays") else job.outer * job.columns * job.inner
        return (source + job.entry_count + job.inner) * self.itemsize + 8 * (
            job.rows + job.entry_count
        )

    def resident(self) -> dict[str, Any]:
        return {
            name: self.job.operands[name] for name in ("starts", "indices", "entries", "source")
        }

    def run(self, stream: Stream, batch: Batch, totals: DeviceArray) -> None:
        job, target = self.job, self.job.operands["target"].reshape(-1)
        sizes = {"rows": job.rows, "columns": job.columns, "inner": job.inner}
        room = max(1, (self.workspace - self.least_bytes) // (job.inner * self.itemsize))
        for lines in pieces(job.lines(batch.first_task, batch.end_task), room):
            stream.finish_downloads()
            made = part = target[lines.start * job.inner : lines.stop * job.inner]
            if not is_on_device(target):
                stream.downloads.append((made := stream.empty(part.size), part))
            given = {"first_line": lines.start, "count": part.size, "target": made, "probe": totals}
            stream.launch("sparse", blocks_for(part.size, 256), 256, **sizes, **given)
            del made, given


def trials(ring: Ring, draw: Draw) -> Iterator[Trial]:
    job = SparseJob(ring=ring, rows=3, columns=4, entry_count=4, outer=50, inner=3).bind(
        starts=np.array([0, 3, 3, 4]),
        indices=np.array([3, 0, 1, 2]),
        entries=draw(4),
        source=draw(600),
        target=ring.zeros(450),
    )
    yield Trial(SparseProgram(job, SMALL))


PROGRAM = SparseProgram
