"""The grouped permanent on a GPU: the plain sum, with a total for each prime."""

from collections.abc import Iterator

import numpy as np

from ...backends.cuda.hardware import SMALL
from ...backends.cuda.program import Draw, Program, Trial, blocks_for
from ...backends.cuda.source import Module
from ...rings import Array, Modular, Ring
from ..permanent.cuda import PermanentProgram
from .job import GroupedPermanentJob

_MOST_REGISTER_VALUES = 104


class GroupedPermanentProgram(PermanentProgram):
    job: GroupedPermanentJob
    header = "permanent/grouped.cuh"

    @property
    def thread_values(self) -> int:
        job = self.job
        return job.columns + len(job.primes) + 4 * blocks_for(job.columns, job.group)

    @property
    def peak(self) -> float:
        return self.hardware.fp64 / self.job.cost

    def unrolled_module(self) -> Module | None:
        job = self.job
        fits = self.thread_values + 2 * len(job.primes) <= _MOST_REGISTER_VALUES
        return self._module(2, len(job.primes), group=job.group) if fits else None

    def _trial_matrices(self, draw: Draw) -> Array:
        """Return the job's own matrix, whose sums are known to be small enough."""
        return self.job.operands["matrix"][:1]


def trials(ring: Ring, draw: Draw) -> Iterator[Trial]:
    if ring.kernel_name == "barrett":
        primes, sizes = (2**50 - 27, 2**50 - 35), {"copies": (1,) * 7, "columns": 7, "inner": 3}
        job = GroupedPermanentJob(ring=Modular(primes[0]), group=3, primes=primes, **sizes)  # type: ignore[arg-type]
        matrix = 2 * (np.arange(49.0)[None] ** 2 % 997 - 400)
        yield Trial(GroupedPermanentProgram(job.bind(matrix=matrix), SMALL))


def unrolled_sample(ring: Ring, draw: Draw) -> Program | None:
    trial = next(trials(ring, draw), None)
    return GroupedPermanentProgram(trial.program.job, SMALL, unrolls=True) if trial else None


PROGRAM = GroupedPermanentProgram
