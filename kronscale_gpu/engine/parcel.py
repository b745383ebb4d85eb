"""A job on a Dask worker. It travels there once, and then serves batch after batch."""

import threading
import weakref
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..backends.interface import Batch, Staffing, Worker, WorkerLost
from ..backends.jobs import NUMBERING_VERSION, Job
from ..errors import BackendError, BudgetError, format_bytes
from ..rings import Array, on_host
from .fingerprint import fingerprint
from .options import Settings, available_memory
from .placement import Placement


class Mapped(NamedTuple):
    """An operand that is a stretch of a file, which a worker may be able to map too."""

    path: str
    offset: int
    dtype: str
    shape: tuple[int, ...]
    digest: str

    @classmethod
    def of(cls, array: Any) -> Any:
        root = array
        while isinstance(getattr(root, "base", None), np.ndarray):
            root = root.base
        if not (isinstance(root, np.memmap) and root.filename and array.flags.c_contiguous):
            return on_host(array)
        offset = root.offset + array.ctypes.data - root.ctypes.data
        return cls(str(root.filename), offset, array.dtype.str, array.shape, fingerprint(array))

    def open(self) -> Array | None:
        with suppress(OSError, ValueError):
            array = np.asarray(np.memmap(self.path, self.dtype, "r", self.offset, self.shape))
            return array if fingerprint(array) == self.digest else None
        return None


class Parcel:
    def __init__(self, job: Job, settings: Settings, by_path: bool) -> None:
        pack = Mapped.of if by_path else on_host
        self.job = job.bind(**{name: pack(operand) for name, operand in job.operands.items()})
        self.settings = Settings(
            backend=settings.backend, devices=settings.devices, memory=settings.memory
        )
        self.numbering = NUMBERING_VERSION


class _Crew:
    """The backend's workers for one parcel. They last, so a GPU gets its inputs once."""

    def __init__(self, job: Job, settings: Settings, threads: int) -> None:
        self._job, self._threads = job, threads
        self._memory = settings.memory or available_memory()
        self._placement = Placement(settings)
        self._placement.prefers_gpu = True
        self._changed = threading.Condition()
        self._hire()

    def _hire(self) -> None:
        self.backend, self.staffing = self._placement.staff(self._job, self._threads, self._memory)
        if self.staffing.bytes_each > self._memory:
            raise BudgetError(
                f"a worker needs {format_bytes(self.staffing.bytes_each)} of memory, but has "
                f"{format_bytes(self._memory)}; raise memory=, or use larger workers"
            )
        self._idle: list[Worker] = self.backend.workers(self._job, self.staffing)

    def run(self, batch: Batch) -> Array:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._idle)
                home, worker = self._idle, self._idle.pop()
            try:
                return worker.start(batch)()
            except WorkerLost as loss:
                with self._changed:
                    if home is self._idle:
                        self._placement.recover(self.backend, loss)
                        self._hire()
            finally:
                with self._changed:
                    home.append(worker)
                    self._changed.notify_all()


_crews: weakref.WeakKeyDictionary[Parcel, _Crew | None] = weakref.WeakKeyDictionary()
_opening = threading.Lock()


def _crew(parcel: Parcel, threads: int) -> _Crew | None:
    with _opening:
        if parcel not in _crews:
            if parcel.numbering != NUMBERING_VERSION:
                raise BackendError("a worker has another release of kronscale; install the same")
            operands = parcel.job.operands
            opened = {name: o.open() for name, o in operands.items() if isinstance(o, Mapped)}
            is_whole = all(array is not None for array in opened.values())
            job = parcel.job.bind(**opened)
            _crews[parcel] = _Crew(job, parcel.settings, threads) if is_whole else None
        return _crews[parcel]


def open_parcel(parcel: Parcel, threads: int) -> tuple[str, Staffing] | None:
    """The worker's backend and pace, or None if it cannot see a mapped file."""
    crew = _crew(parcel, threads)
    return (crew.backend.name, replace(crew.staffing, details={})) if crew else None


def run_batch(parcel: Parcel, threads: int, batch: Batch) -> Array:
    crew = _crew(parcel, threads)
    assert crew
    return crew.run(batch)
