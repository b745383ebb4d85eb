"""One card's share of a job: its inputs, its streams, and what to do when it fails."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

from ...errors import BackendError
from ...rings import Array
from ..interface import Batch, Worker, WorkerLost
from ..job import Job
from . import driver
from .broadcast import Broadcast
from .card import Card, Stream
from .measuring import queue_sizes
from .program import Program

_LEAST_WORKSPACE = 1 << 12


class CardLost(WorkerLost):
    def __init__(
        self, card: Card, reason: str, is_full: bool = False, is_unfit: bool = False
    ) -> None:
        self.card, self.is_full, self.is_unfit = card, is_full, is_unfit
        super().__init__(f"{card} {reason}")


@contextmanager
def watching(card: Card, holds_input: bool = False) -> Iterator[None]:
    """Turn a card's faults into its loss, which ends the run if the input is lost with it."""
    try:
        yield
    except Exception as error:
        is_full = driver.is_out_of_memory(error)
        if not (is_full or driver.is_fault(error) or isinstance(error, CardLost)):
            raise
        reason = "ran out of memory" if is_full else f"failed ({error})"
        loss = error if isinstance(error, CardLost) else CardLost(card, reason, is_full)
        if holds_input:
            raise BackendError(f"{loss}, and it holds the input; pass numpy arrays") from error
        raise loss from None


class _Resident(dict[str, driver.DeviceArray]):
    """A job's arrays on a card. One that is still on its way is waited for when it is needed."""

    def __init__(self, wait: Callable[[str], driver.DeviceArray]) -> None:
        self._wait = wait

    def __missing__(self, name: str) -> driver.DeviceArray:
        return self.setdefault(name, self._wait(name))


class CudaWorker(Worker):
    """A worker on one card. With two streams, the next batch is queued while one is awaited.

    `choose` gives the program when the first batch comes, having tested it on this card. With
    `has_copies`, the operands on the card can be brought again. `broadcast` brings the large ones.
    So many `threads` copy what passes the bus.
    """

    def __init__(
        self,
        card: Card,
        job: Job,
        choose: Callable[[], Program],
        streams: int = 1,
        has_copies: bool = False,
        broadcast: Broadcast | None = None,
        threads: int = 1,
    ) -> None:
        self._card, self._job, self._choose, self.depth = card, job, choose, streams
        self._streams: list[Stream] = []
        self._is_cancelled, self._threads = False, threads
        self._broadcast = broadcast or Broadcast([card], {})
        self._measures = not (has_copies or job.ring.is_exact)
        homes = map(driver.device_of, job.operands.values())
        self._holds_input = not has_copies and card.number in homes

    def start(self, batch: Batch) -> Callable[[], Array]:
        with watching(self._card, self._holds_input):
            if not self._streams:
                self._program = self._choose()
                self._card.call(self._open_streams, self._program.resident())
            self._streams.reverse()
            stream = self._streams[0]
            stream.is_cancelled = self._is_cancelled
            totals = [self._card.call(self._queue, stream, batch)]
            sizes = self._card.call(self._queue_sizes, stream) if self._measures else {}

        def download() -> Array:
            with stream.handle:
                sums = np.empty((batch.items, self._job.width), self._job.ring.dtype)
                stream.downloads.append((totals.pop(), sums))
                stream.finish_downloads()
                self.row_sizes = {
                    name: sizes.pop(name)()[:, :2] for name in list(sizes)
                } or self.row_sizes
                return sums

        def wait() -> Array:
            with watching(self._card, self._holds_input):
                return self._card.call(download)

        return wait

    def _open_streams(self, arrays: dict[str, Any]) -> None:
        ring, module = self._job.ring, self._program.module
        self._streams = [
            Stream(self._card, number, ring, module, self._threads) for number in range(self.depth)
        ]
        first = self._streams[0]
        first.resident = _Resident(partial(self._broadcast.wait, self._card))
        with first.handle:
            for name, array in (arrays | {"constants": self._job.constants}).items():
                if name not in self._broadcast.arrays:
                    first.resident[name] = first.upload(array)
        first.handle.synchronize()  # so that the other stream may read them
        self._streams[-1].resident = first.resident

    def _queue_sizes(self, stream: Stream) -> dict[str, Callable[[], Array]]:
        """Measure the operands behind the first batch, which need not wait for them all."""
        self._measures, operands = False, self._job.operands
        with stream.handle:
            return {
                name: queue_sizes(stream, stream.resident[name], len(operands[name]))
                for name in self._program.measured
            }

    def _queue(self, stream: Stream, batch: Batch) -> driver.DeviceArray:
        while True:
            try:
                with stream.handle:
                    totals = stream.zeros(batch.items * self._job.width)
                    self._program.run(stream, batch, totals)
                return totals
            except Exception as error:
                if not driver.is_out_of_memory(error) or self._program.workspace < _LEAST_WORKSPACE:
                    raise
            stream.downloads.clear()
            self._program.workspace //= 2  # the batch starts again, in pieces of half the size

    def cancel(self) -> None:
        self._is_cancelled = True
        for stream in self._streams:
            stream.is_cancelled = True
        self._broadcast.leave(self._card)

    def close(self) -> None:
        self._card.call(self._close_streams)
        self._broadcast.close(self._card)

    def _close_streams(self) -> None:
        for stream in self._streams:  # the inputs must outlive all that is queued
            with suppress(Exception):
                stream.handle.synchronize()
        for stream in self._streams:  # a traceback may keep the streams alive
            stream.resident.clear()
            stream.downloads.clear()
        self._streams = []
