"""A job on a Dask worker. It travels there once, and then serves batch after batch."""

import threading
import weakref
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from distributed import get_worker

from ..backends.interface import Allocation, Batch, Worker, WorkerLost
from ..backends.job import Job, Unreduced
from ..errors import BackendError, BudgetError, format_bytes
from ..limits import available_memory, mappable_memory
from ..rings import Array, on_host
from ..version import __version__
from .devices import Devices
from .environment import with_default_arithmetic
from .fingerprint import fingerprint
from .options import Settings

USABLE_SHARE = (
    0.6  # of a worker's memory_limit. Dask spills from 0.7 by default, and pauses at 0.8.
)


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

    def open(self) -> Array:
        with suppress(OSError, ValueError):
            array = np.asarray(np.memmap(self.path, self.dtype, "r", self.offset, self.shape))
            if fingerprint(array) == self.digest:
                return array
        raise FileNotFoundError(self.path)


class Payload:
    """A part of a job on its way to a worker. Dask asks for its size, to manage memory."""

    def __init__(self, operands: Mapping[str, Any], by_path: bool, job: Job | None = None) -> None:
        pack = Mapped.of if by_path else on_host
        self.operands = {name: _converted(operand, pack) for name, operand in operands.items()}
        self.job = job and replace(job, operands={})
        self.version = __version__
        self.numbering = None  # A worker of version 0.1.0 compares this instead, and so refuses.

    def __sizeof__(self) -> int:
        return _bytes_in([*self.operands.values(), *(vars(self.job).values() if self.job else ())])

    def opened(self) -> dict[str, Any]:
        if (sent_by := getattr(self, "version", "0.1.0")) != __version__:
            raise BackendError(
                f"a Dask worker has kronscale {__version__}, but the caller has {sent_by}; "
                "install the same version on both"
            )
        return {name: _converted(operand, _opened) for name, operand in self.operands.items()}


def _converted(operand: Any, convert: Callable[[Any], Any]) -> Any:
    if not isinstance(operand, Unreduced):
        return convert(operand)
    numbers = operand.numbers  # without its galois class, which a worker may lack
    return operand._replace(numbers=replace(numbers, array=convert(numbers.array), field=None))


def _opened(operand: Any) -> Any:
    return operand.open() if isinstance(operand, Mapped) else operand


def _bytes_in(value: Any) -> int:
    if isinstance(value, Unreduced):
        return _bytes_in(value.numbers.array)
    return sum(map(_bytes_in, value)) if type(value) is list else getattr(value, "nbytes", 0)


class _Pool:
    """The backend's workers for one job. They last, so a GPU gets its inputs once."""

    def __init__(self, job: Job, settings: Settings, threads: int) -> None:
        self._job, self._threads = job, threads
        self._memory = _memory_here(settings, threads)
        self._devices = Devices(settings)
        self._changed = threading.Condition()
        self._workers: list[Worker] = []
        self._start()

    def _start(self) -> None:
        job, memory = self._job, self._memory
        self.backend, self.allocation = self._devices.fastest(job, self._threads, memory)
        if self.allocation.host_bytes > memory:
            raise BudgetError(
                f"a worker needs {format_bytes(self.allocation.host_bytes)} of memory, but has "
                f"{format_bytes(memory)} to spare; raise memory=, or the workers' memory_limit"
            )
        self._idle: list[Worker] = self.backend.workers(job, self.allocation)
        self._workers += self._idle

    def close(self) -> None:
        """Free the workers' buffers, and return the GPUs' memory to the driver."""
        for worker in self._workers:
            worker.close()
        self._devices.release()

    def run(self, batch: Batch) -> Array:
        while True:  # each loss rules a GPU out, and the CPU is never lost
            with self._changed:
                self._changed.wait_for(lambda: self._idle)
                home, worker = self._idle, self._idle.pop()
            try:
                return worker.start(batch)()
            except WorkerLost as loss:
                with self._changed:
                    if home is self._idle:
                        self._devices.recover(self.backend, loss)
                        self._start()
            finally:
                with self._changed:
                    home.append(worker)
                    self._changed.notify_all()


def _memory_here(settings: Settings, threads: int) -> int:
    worker, memory = get_worker(), settings.memory or available_memory()
    if limit := worker.memory_manager.memory_limit:
        spare = USABLE_SHARE * limit - worker.monitor.get_process_memory()
        memory = min(memory, max(spare, 0.05 * limit))
    return int(min(memory, mappable_memory(threads)))


# By token. A pool goes with its payload: when the job ends, or when Dask spills it to disk.
_pools: dict[str, _Pool] = {}
_opening = threading.Lock()


@dataclass(frozen=True)
class Assignment:
    """The arguments that every task of one job on one worker is given."""

    token: str
    settings: Settings
    threads: int


def _pool(assignment: Assignment, inputs: Payload, payload: Payload) -> _Pool | None:
    with _opening:
        if not (pool := _pools.get(assignment.token)):
            assert payload.job
            try:
                job = payload.job.bind(**inputs.opened(), **payload.opened()).reduced()
            except FileNotFoundError:
                return None
            pool = _Pool(job, assignment.settings, assignment.threads)
            _pools[assignment.token] = pool
            weakref.finalize(payload, _close_pool, assignment.token).atexit = False
        return pool


def _close_pool(token: str) -> None:
    # A finaliser can run on any thread, even on the one that closing a GPU worker waits for.
    threading.Thread(target=_pools.pop(token).close, name="kronscale", daemon=True).start()


@with_default_arithmetic
def open_job(
    assignment: Assignment, inputs: Payload, payload: Payload
) -> tuple[str, Allocation] | None:
    """Return the worker's backend and allocation, or None if it cannot see a mapped file."""
    pool = _pool(assignment, inputs, payload)
    return (pool.backend.name, replace(pool.allocation, details=None)) if pool else None


@with_default_arithmetic
def run_batch(assignment: Assignment, inputs: Payload, payload: Payload, batch: Batch) -> Array:
    pool = _pool(assignment, inputs, payload)
    assert pool
    return pool.run(batch)
