"""A thread for each task, with its column sums in shared memory where they fit."""

from collections.abc import Callable, Iterator

from ...backends.cuda.driver import DeviceArray, Lane
from ...backends.cuda.program import (
    SHARED_BYTES,
    FieldProgram,
    blocks_for,
    pieces,
    reduce_partials,
    units_of,
)
from ...backends.interface import Batch
from ...backends.job import Job
from ...rings import Array, Ring
from .job import PermanentJob

_THREADS = 128


class PermanentProgram(FieldProgram):
    job: PermanentJob

    @property
    def thread_values(self) -> int:
        job = self.job
        return job.columns + (job.degree + 1) * (job.degree < job.columns)

    @property
    def least_bytes(self) -> int:
        return 32 * (self.thread_values + self.job.width) * self.itemsize

    def run(self, lane: Lane, batch: Batch, totals: DeviceArray) -> None:
        job, matrices = self.job, lane.resident["matrix"]
        in_shared = min(_THREADS, SHARED_BYTES // (self.thread_values * self.itemsize) // 32 * 32)
        threads = in_shared or 32
        capacity = self.capacity(job.width + self.thread_values * (not in_shared))
        for tasks in pieces(units_of(batch, job.tasks), capacity):
            blocks, partials = blocks_for(len(tasks), threads), lane.empty(job.width * len(tasks))
            spilled = 0 if in_shared else blocks * threads * self.thread_values
            lane.launch(
                job.kernel,
                blocks,
                threads,
                in_shared * self.thread_values * self.itemsize,
                **self.integers,
                matrices=matrices,
                matrix_stride=self.row_stride("matrix"),
                tame=2.0 ** self.integers["tame_exponent"],
                primes=job.width // 2,
                tasks=job.tasks,
                first=tasks.start,
                end=tasks.stop,
                spilled=lane.empty(spilled, matrices.dtype) if spilled else None,
                partials=partials,
            )
            reduce_partials(
                lane, partials, tasks, job.tasks, totals, batch.first_item, job.width // 2
            )


def trials(ring: Ring, draw: Callable[..., Array]) -> Iterator[Job]:
    if ring.is_single:
        return
    yield PermanentJob(ring=ring, copies=(1,) * 6, columns=6, inner=2).bind(matrix=draw(1, 36))


PROGRAM = PermanentProgram
