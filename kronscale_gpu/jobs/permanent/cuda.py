"""The permanent on a GPU: a thread for each task, with its sums in registers or shared memory."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ...backends.cuda.card import Stream
from ...backends.cuda.driver import DeviceArray
from ...backends.cuda.hardware import SMALL
from ...backends.cuda.program import (
    Draw,
    FieldProgram,
    Program,
    Trial,
    blocks_for,
    pieces,
    reduce_partials,
    units_of,
)
from ...backends.cuda.source import Module
from ...backends.interface import Batch
from ...rings import Array, Ring
from .job import PermanentJob

_THREADS = 128


class PermanentProgram(FieldProgram):
    job: PermanentJob
    header, efficiencies = "permanent/cuda.cuh", (0.2, 0.8)

    def unrolled_module(self) -> Module | None:
        job, ring = self.job, self.job.ring
        is_real, row_bytes = ring.dtype.kind == "f", job.columns * self.itemsize
        if job.columns - job.degree > (not ring.is_exact) or job.columns < 2:
            return None
        if is_real and row_bytes <= 336:  # so few registers that three blocks stay resident
            return self._module(bits=3, resident_blocks=3)
        return self._module(bits=1 if ring.cost > 2 else 2) if row_bytes <= 704 else None

    def _module(self, bits: int, primes: int = 0, **macros: int) -> Module | None:
        job = self.job
        if job.inner < bits or (
            job.items > 1 and job.tasks < self.least_tasks // 4
        ):  # it takes one at a time
            return None
        shape = {"columns": job.columns, "degree": job.degree, "bits": bits, "primes": primes}
        return Module.of("permanent/unrolled.cuh", job.ring.kernel_name, **shape, **macros)

    def trials(self, draw: Draw) -> list[Trial]:
        """Return a self-test on the first tasks, with short Gray codes."""
        if not self.is_unrolled:
            return super().trials(draw)
        job = replace(self.job, items=1, inner=min(self.job.inner, 4))
        job = job.bind(matrix=self._trial_matrices(draw))
        program = type(self)(job, SMALL, unrolls=True)
        return [Trial(program, Batch(0, 1, 0, min(job.tasks, 40)))]

    def _trial_matrices(self, draw: Draw) -> Array:
        """Draw entries so small that no product overflows."""
        job, entries = self.job, draw(1, len(self.job.copies) * self.job.columns)
        return entries if job.ring.is_exact else entries * 2 / job.degree

    @property
    def least_tasks(self) -> int:
        return 1024 * self.hardware.multiprocessors

    @property
    def thread_values(self) -> int:
        job = self.job
        return job.columns + (job.degree + 1 if job.degree < job.columns else 0)

    @property
    def least_bytes(self) -> int:
        return 32 * (self.thread_values + self.job.width) * self.itemsize

    def run(self, stream: Stream, batch: Batch, totals: DeviceArray) -> None:
        job, fitting = self.job, self.hardware.shared_bytes // (self.thread_values * self.itemsize)
        in_shared = min(_THREADS, fitting // 32 * 32)
        spills = not (in_shared or self.is_unrolled)
        capacity = self.capacity(job.width + (self.thread_values if spills else 0))
        units = units_of(batch, job.tasks)
        items = pieces(units, job.tasks) if self.is_unrolled else [units]
        for tasks in (piece for item_units in items for piece in pieces(item_units, capacity)):
            partials = stream.empty(job.width * len(tasks))
            given: dict[str, Any] = self.integers | {
                "matrices": stream.resident["matrix"],
                "matrix_stride": self.row_stride("matrix"),
                "moduli": stream.resident.get("moduli"),
                "safe_size": 2.0 ** self.integers["safe_exponent"],
                "primes": job.width // 2,
                "tasks": job.tasks,
                "first": tasks.start,
                "end": tasks.stop,
                "partials": partials,
            }
            if self.is_unrolled:
                self._launch_unrolled(stream, tasks, given)
            else:
                blocks = blocks_for(len(tasks), in_shared or 32)
                spilled = (
                    stream.empty(32 * blocks * self.thread_values, given["matrices"].dtype)
                    if spills
                    else None
                )
                shared = in_shared * self.thread_values * self.itemsize
                stream.launch(job.kernel, blocks, in_shared or 32, shared, **given, spilled=spilled)
            reduce_partials(
                stream, partials, tasks, job.tasks, totals, batch.first_item, job.width // 2
            )

    def _launch_unrolled(self, stream: Stream, tasks: range, given: dict[str, Any]) -> None:
        job, (item, first) = self.job, divmod(tasks.start, self.job.tasks)
        shared = 2 * job.inner * 4 * blocks_for(job.columns, 4) * self.itemsize
        matrix = given["matrices"][item * given["matrix_stride"] :]
        given = given | {"matrices": matrix, "first": first, "end": first + len(tasks)}
        stream.launch(
            "permanent_unrolled", blocks_for(len(tasks), _THREADS), _THREADS, shared, **given
        )


def trials(ring: Ring, draw: Draw) -> Iterator[Trial]:
    for rows, columns in () if ring.is_single else ((6, 6), (5, 6), (4, 7)):
        job = PermanentJob(ring=ring, copies=(1,) * rows, columns=columns, inner=2)
        yield Trial(PermanentProgram(job.bind(matrix=draw(1, rows * columns)), SMALL))


def unrolled_sample(ring: Ring, draw: Draw) -> Program | None:
    if ring.is_single:
        return None
    job = PermanentJob(ring=ring, copies=(1,) * 11, columns=11, inner=4)
    return PermanentProgram(job, SMALL, unrolls=True)


PROGRAM = PermanentProgram
