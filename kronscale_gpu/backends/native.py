"""The C++ backend: one call into a kernel for each batch, without the GIL."""

import importlib
import os
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ..errors import BackendError
from ..rings import Array, on_host
from . import scratch
from .interface import Allocation, Backend, Batch, Cancelled, Teams, Worker
from .job import Job
from .scratch import Arrangement
from .speeds import SPEEDS, PriceList, byte_seconds, memory_gain, prices

_ON_HOST = int, np.ndarray
_UNSET = np.zeros(1, np.uint8)


@cache
def extension() -> Any:
    try:
        return importlib.import_module("kronscale_gpu._native")
    except ImportError as error:
        raise BackendError(
            f"the native backend did not load ({error}); reinstall with `pip install .` "
            "where GCC 12 or Clang is available"
        ) from error


try:
    KERNELS = extension()
except BackendError:  # Whoever needs them asks `extension`, which says why.
    KERNELS = None


@cache
def instruction_sets() -> list[str]:
    """List the instruction sets that this processor can run, best first."""
    return extension().instruction_sets()


def instruction_set() -> str:
    available = instruction_sets()
    chosen = os.environ.get("KRONSCALE_ISA") or available[0]
    if chosen not in available:
        raise BackendError(
            f"KRONSCALE_ISA={chosen!r} cannot run on this processor; choose from {available}"
        )
    return chosen


def run_kernel(
    kernel: str, ring: str, fields: dict[str, Any], batch: Batch, memory: Array, stop: Array
) -> None:
    target = instruction_set()
    if target == "avx512clmul" and ring != "binary":
        target = "avx512"  # the two differ in carry-less multiplication alone
    if not extension().run(target, kernel, ring, fields, *batch, memory, stop):
        raise Cancelled


def run_routine(kernel: str, ring: str, fields: dict[str, Any], batch: Batch) -> None:
    """Run a short kernel, which takes no scratch and cannot be cancelled."""
    run_kernel(kernel, ring, fields, batch, _UNSET, _UNSET)


def _fields(job: Job, arrangement: Arrangement) -> dict[str, Any]:
    fields = getattr(job.module("native"), "fields", type(job).fields)(job)
    fields |= {**arrangement.fields, "constants": job.ring.constants}
    return {k: v if isinstance(v, _ON_HOST) else on_host(v) for k, v in fields.items()}


def _with_rereading(rate: float, way: Arrangement, workers: int, listed: PriceList) -> float:
    if not way.reread_bytes:
        return float(rate)
    return 1 / (1 / rate + way.reread_bytes * byte_seconds(listed) * workers / memory_gain(workers))


class NativeBackend(Backend):
    name = "native"

    def allocate(self, job: Job, threads: int, memory: int) -> Allocation:
        kernel = job.module("native")
        roomy_rate = kernel.rate(job, prices)
        # A wide sum is held by its worker, and once more while it waits its turn.
        sums = 2 * job.width * job.ring.dtype.itemsize
        workers = max(1, min(threads, job.items * job.tasks))
        while True:
            arrangement = kernel.arrange(job, workers, max(0, memory // workers - sums))
            host_bytes = workers * (arrangement.scratch_bytes + sums) + arrangement.shared_bytes
            if workers == 1 or host_bytes <= memory:
                rate = _with_rereading(roomy_rate, arrangement, workers, prices)
                sizes = workers, rate * SPEEDS[instruction_set()], host_bytes, arrangement.grain
                return Allocation(*sizes, details=arrangement, slowdown=roomy_rate / rate)
            workers -= 1

    def slowness(self, job: Job, allocation: Allocation, measured: PriceList) -> float:
        rate = job.module("native").rate
        fixed_rate, measured_rate = (
            _with_rereading(rate(job, listed), allocation.details, allocation.workers, listed)
            for listed in (prices, measured)
        )
        return fixed_rate / measured_rate

    def teams(self, threads: int) -> list[Teams]:
        apart = [Teams([self] * threads, 1)] if threads > 1 else []
        return [*super().teams(threads), *apart]

    def workers(self, job: Job, allocation: Allocation) -> list[Worker]:
        fields, scratch_bytes = _fields(job, allocation.details), allocation.details.scratch_bytes
        return [_NativeWorker(job, fields, scratch_bytes) for _ in range(allocation.workers)]


class _NativeWorker(Worker):
    def __init__(self, job: Job, fields: dict[str, Any], scratch_bytes: int) -> None:
        self._job, self._fields = job, fields
        self._scratch = scratch.take(scratch_bytes)
        self._stop = np.zeros(1, np.uint8)

    def start(self, batch: Batch) -> Callable[[], Array]:
        job = self._job
        out = job.ring.zeros((batch.items, job.width))
        fields = self._fields | {"out": out}
        run_kernel(job.kernel, job.ring.kernel_name, fields, batch, self._scratch, self._stop)
        return lambda: out

    def cancel(self) -> None:
        self._stop[0] = 1

    def close(self) -> None:
        scratch.release(self._scratch)
        self._scratch = _UNSET  # A traceback may keep the worker alive.
