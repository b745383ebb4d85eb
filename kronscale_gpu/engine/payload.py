"""A job on a Dask worker. It travels there once, and then serves batch after batch."""

import math
import threading
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from distributed import get_worker

from ..backends.interface import Allocation, Batch, Worker, WorkerLost
from ..backends.job import Job, Piecewise, Unreduced
from ..backends.residues import reduced
from ..errors import BackendError, BudgetError, format_bytes
from ..limits import available_memory, mappable_memory
from ..rings import Array, on_host
from ..rings.mapped import MappedView
from ..version import __version__
from .devices import Devices
from .environment import with_default_arithmetic
from .fingerprint import fingerprint
from .options import Settings

# Of a worker's memory_limit. Dask spills from 0.7 by default, and pauses at 0.8.
USABLE_SHARE = 0.6


class Mapped(NamedTuple):
    """An operand that is a stretch of a file, which a worker may be able to map too."""

    view: MappedView
    digest: str

    @classmethod
    def of(cls, array: Any) -> Any:
        view = MappedView.of(array)
        return cls(view, fingerprint(array)) if view else on_host(array)

    def opened(self) -> Array:
        if fingerprint(array := self.view.opened()) != self.digest:
            raise FileNotFoundError(self.view.path)
        return array


class Payload:
    """A part of a job on its way to a worker. Dask asks for its size, to manage memory."""

    def __init__(self, operands: Mapping[str, Any], by_path: bool, job: Job | None = None) -> None:
        self.operands = {name: _packed(operand, by_path) for name, operand in operands.items()}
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


def _packed(operand: Any, by_path: bool) -> Any:
    if isinstance(operand, Piecewise):
        return operand.packed(by_path)
    return _converted(operand, Mapped.of if by_path else on_host)


def _converted(operand: Any, convert: Callable[[Any], Any]) -> Any:
    if not isinstance(operand, Unreduced):
        return convert(operand)
    numbers = operand.numbers  # without its galois class, which a worker may lack
    return operand._replace(numbers=replace(numbers, array=convert(numbers.array), field=None))


def _opened(operand: Any) -> Any:
    return operand.opened() if isinstance(operand, Mapped | Piecewise) else operand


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
    spare = spare_memory(worker.memory_manager.memory_limit, worker.monitor.get_process_memory())
    return int(min(memory, spare, mappable_memory(threads)))


def spare_memory(limit: int | None, used: int) -> float:
    """Return the bytes that a job may take on a worker with this memory_limit."""
    return int(max(USABLE_SHARE * limit - used, 0.05 * limit)) if limit else math.inf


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
                job = payload.job.bind(**inputs.opened(), **payload.opened())
            except FileNotFoundError:
                return None
            pool = _Pool(reduced(job, assignment.threads), assignment.settings, assignment.threads)
            _pools[assignment.token] = pool
            weakref.finalize(payload, _close_pool, assignment.token).atexit = False
        return pool


def _close_pool(token: str) -> None:
    # A finaliser can run on any thread, even on the one that closing a GPU worker waits for.
    threading.Thread(target=_pools.pop(token).close, name="kronscale", daemon=True).start()


class Raised(NamedTuple):
    """An error of reading the input, as a result. Raised, it would pass for a lost connection."""

    error: OSError


@with_default_arithmetic
def open_job(
    assignment: Assignment, inputs: Payload, payload: Payload
) -> tuple[str, Allocation] | None:
    """Return the worker's backend and allocation, or None if it cannot see a mapped file."""
    pool = _pool(assignment, inputs, payload)
    return (pool.backend.name, replace(pool.allocation, details=None)) if pool else None


@with_default_arithmetic
def run_batch(
    assignment: Assignment, inputs: Payload, payload: Payload, batch: Batch
) -> Array | Raised:
    pool = _pool(assignment, inputs, payload)
    assert pool
    try:
        return pool.run(batch)
    except OSError as error:
        return Raised(error)
