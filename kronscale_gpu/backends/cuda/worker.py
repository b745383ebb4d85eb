"""One card's share of a job: its inputs, two streams, and what to do when it fails."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ...errors import BackendError
from ...rings import Array
from ..interface import Batch, Worker, WorkerLost
from ..job import Job
from . import driver
from .driver import Card, Lane
from .program import Program

_LEAST_WORKSPACE = 1 << 12


class CardLost(WorkerLost):
    def __init__(self, card: Card, cause: Exception) -> None:
        self.card, self.is_full = card, driver.is_out_of_memory(cause)
        super().__init__(
            f"{card} ran out of memory" if self.is_full else f"{card} failed ({cause})"
        )


class CudaWorker(Worker):
    depth = 2  # a stream each, so that the next batch is queued while one is awaited

    def __init__(self, card: Card, job: Job, workspace: int) -> None:
        self._card, self._job = card, job
        self._program: Program = job.module("cuda").PROGRAM(job, workspace)
        self._lanes: list[Lane] = []
        self._is_cancelled = False

    def start(self, batch: Batch) -> Callable[[], Array]:
        with self._watching():
            self._lanes = self._lanes[::-1] or self._open_lanes()
            lane = self._lanes[0]
            lane.is_cancelled = self._is_cancelled
            totals = self._queue(lane, batch)

        def wait() -> Array:
            with self._watching(), lane.selected():
                return lane.download(totals).reshape(batch.items, -1)

        return wait

    def _open_lanes(self) -> list[Lane]:
        card, ring = self._card, self._job.ring
        arrays = self._program.resident() | {"constants": self._job.constants}
        with card.selected():
            resident = {name: card.upload(array) for name, array in arrays.items()}
        return [Lane(card, stream, ring, resident) for stream in card.streams()]

    def _queue(self, lane: Lane, batch: Batch) -> driver.DeviceArray:
        while True:
            try:
                with lane.selected():
                    totals = lane.zeros(batch.items * self._job.width)
                    self._program.run(lane, batch, totals)
                return totals
            except Exception as error:
                if not driver.is_out_of_memory(error) or self._program.workspace < _LEAST_WORKSPACE:
                    raise
            self._program.workspace //= 2  # the batch starts again, in pieces of half the size

    @contextmanager
    def _watching(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not (driver.is_fault(error) or driver.is_out_of_memory(error)):
                raise
            loss = CardLost(self._card, error)
            if self._card.number in map(driver.device_of, self._job.operands.values()):
                raise BackendError(f"{loss}, and it holds the input; pass numpy arrays") from error
            raise loss from error

    def cancel(self) -> None:
        self._is_cancelled = True
        for lane in self._lanes:
            lane.is_cancelled = True

    def close(self) -> None:
        for lane in self._lanes:  # the inputs must outlive all that is queued
            with suppress(Exception), lane.selected():
                lane.synchronize()
        for lane in self._lanes:  # a traceback may keep the lanes alive
            lane.resident.clear()
        self._lanes = []
