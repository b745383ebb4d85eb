"""Short work on arrays that are on a card, from the caller's thread and on its current stream.

Planning, scheduling and sending the tables take a few milliseconds, which is ten times as long as
a card needs for millions of entries. A prepared job pays for them once.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ...caching import changed
from ...errors import BackendError
from ...rings import Array, Floats, is_on_device
from ..interface import Batch
from ..job import Job
from . import backend, driver
from .card import Card, Stream
from .driver import DeviceArray
from .measuring import queue_sizes
from .program import Program, program_for
from .source import Module
from .worker import CardLost, watching

_MOST_SECONDS = 0.02
WORKSPACE = 1 << 31  # bytes at most, which then stay in CuPy's pool


def current_card(arrays: Sequence[Any]) -> Card | None:
    """Return the selected card, if it holds all the arrays as contiguous floats of one type."""
    first = arrays[0]
    if not is_on_device(first) or first.dtype.char not in "fdFD" or driver.is_forked():
        return None
    card = backend.registry.card(first.device.id)
    for array in arrays:
        is_alike = driver.device_of(array) == card.number and array.dtype == first.dtype
        if not (is_alike and array.size and array.flags.c_contiguous):
            return None
    return card if card.is_current and card.number not in backend.registry.failures else None


class Prepared(NamedTuple):
    """A job's program, with its tables on the card. It runs any number of times."""

    card: Card
    program: Program
    tables: dict[str, DeviceArray]

    @classmethod
    def of(cls, card: Card, job: Job) -> "Prepared | None":
        """Prepare a job that lacks only its arrays on the card, unless it is long or large."""
        try:
            driver.device_count()
            program = program_for(job, card.hardware._replace(workspace=WORKSPACE))
            seconds = job.operations / program.rate * program.slowdown
            if seconds > _MOST_SECONDS or program.least_bytes > WORKSPACE:
                return None
            with watching(card):
                program = backend.registry.trusted(card, program)
                tables = card.call(_tables, card, program)
        except (BackendError, CardLost):  # which the planner will meet again, and explain
            return None
        return cls(card, program, tables)

    def run(self, **operands: DeviceArray) -> tuple[Array, list[Array]] | None:
        """Return the job's sums and the sizes of its measured rows, or None if the card fails."""
        program = changed(self.program, job=(job := self.program.job.bind(**operands)))
        stream = Stream(self.card, None, job.ring, program.module)
        stream.resident = self.tables | {
            name: array.reshape(-1) for name, array in operands.items()
        }
        try:
            with watching(self.card):
                totals = stream.zeros(job.items * job.width)
                program.run(stream, Batch(0, job.items, 0, job.tasks), totals)
                sizes = [
                    queue_sizes(stream, operands[name], len(operands[name]))
                    for name in program.measured
                ]
                return totals.get().reshape(job.items, -1), [download() for download in sizes]
        except CardLost:
            return None


def _tables(card: Card, program: Program) -> dict[str, DeviceArray]:
    """Send the tables on a stream of the card's own. On the caller's, CuPy's pool would cut them
    from its large free blocks, which it could then never give back.
    """
    stream = Stream(card, 0, program.job.ring, program.module)
    arrays = program.resident() | {"constants": program.job.constants}
    with stream.handle:
        tables = {name: stream.upload(array) for name, array in arrays.items()}
    stream.handle.synchronize()
    return tables


def row_sizes(matrix: DeviceArray) -> Array:
    """Measure the rows of a matrix, as `queue_sizes` does."""
    ring, card = Floats(matrix.dtype), backend.registry.card(matrix.device.id)
    with matrix.device:
        stream = Stream(card, None, ring, Module("common/measure.cuh", ring.kernel_name))
        values = matrix if matrix.flags.c_contiguous else matrix.copy()
        return queue_sizes(stream, values, len(matrix))()
