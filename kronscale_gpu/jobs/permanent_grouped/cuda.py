"""As the plain sum, with a total for each prime."""

from ...backends.cuda.program import blocks_for
from ..permanent.cuda import PermanentProgram
from .job import GroupedPermanentJob


class GroupedPermanentProgram(PermanentProgram):
    job: GroupedPermanentJob

    @property
    def thread_values(self) -> int:
        job = self.job
        return job.columns + len(job.primes) + 4 * blocks_for(job.columns, job.group)


PROGRAM = GroupedPermanentProgram
