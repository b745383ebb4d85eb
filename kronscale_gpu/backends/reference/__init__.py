"""The numpy backend: each kernel in a few lines over a ring object. It is the fallback, and what
the other backends are tested against."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...rings import Array, on_host
from ..interface import Backend, Batch, Cancelled, Staffing, Worker
from ..jobs import Job
from . import determinant, direct, hafnian, levelled, permanent, yates
from .kernel import ReferenceKernel

_KERNELS: dict[str, ReferenceKernel] = {
    name: kernel
    for module in (direct, yates, permanent, hafnian, levelled, determinant)
    for name, kernel in module.KERNELS.items()
}
_RATES = {"montgomery": 4e7, "barrett": 5e6, "binary": 5e6}
_FLOAT_RATE = 2e8
_BYTES_PER_VALUE = 96  # with the temporaries of a modular product


class NumpyBackend(Backend):
    name = "numpy"

    def staff(self, job: Job, threads: int, memory: int) -> Staffing:
        task_bytes = _KERNELS[job.kernel].values_per_task(job) * _BYTES_PER_VALUE
        most_tasks = max(1, min(memory, 1 << 26) // task_bytes)
        rate = _RATES.get(job.ring.kernel_name, _FLOAT_RATE)
        bytes_each = task_bytes * min(most_tasks, job.items * job.tasks)
        return Staffing(1, rate, bytes_each, most_tasks=most_tasks)

    def workers(self, job: Job, staffing: Staffing) -> list[Worker]:
        operands = {name: on_host(operand) for name, operand in job.operands.items()}
        return [_NumpyWorker(job.bind(**operands))]


class _NumpyWorker(Worker):
    def __init__(self, job: Any) -> None:
        self._job = job
        self._cancelled = False

    def start(self, batch: Batch) -> Callable[[], Array]:
        with np.errstate(all="ignore"):  # a result that is not finite is traced afterwards
            sums = _KERNELS[self._job.kernel].run(self._job, batch, self._poll)
        return lambda: sums

    def cancel(self) -> None:
        self._cancelled = True

    def _poll(self) -> None:
        if self._cancelled:
            raise Cancelled
