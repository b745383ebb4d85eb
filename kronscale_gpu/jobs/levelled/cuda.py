"""A thread for each task."""

from ...backends.cuda.driver import DeviceArray, Lane
from ...backends.cuda.program import FieldProgram, blocks_for, pieces, reduce_partials, units_of
from ...backends.interface import Batch
from .job import LevelledJob

_THREADS = 128


class LevelledProgram(FieldProgram):
    job: LevelledJob

    @property
    def thread_values(self) -> int:
        return self.job.form_count + 2 * self.job.widest

    @property
    def least_bytes(self) -> int:
        return (self.thread_values + self.job.width) * self.itemsize

    def run(self, lane: Lane, batch: Batch, totals: DeviceArray) -> None:
        job = self.job
        capacity = self.capacity(self.thread_values + job.width)
        for tasks in pieces(units_of(batch, job.tasks), capacity):
            partials = lane.empty(job.width * len(tasks))
            lane.launch(
                "levelled",
                blocks_for(len(tasks), _THREADS),
                _THREADS,
                **self.integers,
                levels=len(job.layers),
                forms=job.form_count,
                outputs=len(job.ends),
                first=tasks.start,
                end=tasks.stop,
                room=lane.empty(self.thread_values * len(tasks)),
                partials=partials,
            )
            reduce_partials(lane, partials, tasks, job.tasks, totals, outputs=len(job.ends))


PROGRAM = LevelledProgram
