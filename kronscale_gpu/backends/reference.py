"""The numpy backend, which has each kernel in a few lines over a ring object.

It is the fallback, and what the other backends are tested against.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..rings import Array, Ring, on_host
from .interface import Allocation, Backend, Batch, Cancelled, Worker
from .job import Job

_RATES = {"montgomery": 4e7, "barrett": 5e6, "binary": 5e6, "gates": 1e6}
_FLOAT_RATE = 2e8
_BYTES_PER_VALUE = 96  # with the temporaries of a modular product


class NumpyBackend(Backend):
    name = "numpy"

    def allocate(self, job: Job, threads: int, memory: int) -> Allocation:
        reference = job.module("reference")
        task_bytes = reference.values_per_task(job) * _BYTES_PER_VALUE
        if not job.is_native:
            workers = max(1, min(threads, memory // task_bytes))
            return Allocation(workers, reference.RATE, workers * task_bytes, most_tasks=1)
        most_tasks = max(1, min(memory, 1 << 26) // task_bytes)
        rate = _RATES.get(job.ring.kernel_name, _FLOAT_RATE)
        host_bytes = task_bytes * min(most_tasks, job.items * job.tasks)
        return Allocation(1, rate, host_bytes, most_tasks=most_tasks)

    def workers(self, job: Job, allocation: Allocation) -> list[Worker]:
        operands = {name: on_host(operand) for name, operand in job.operands.items()}
        return [_NumpyWorker(job.bind(**operands)) for _ in range(allocation.workers)]


class _NumpyWorker(Worker):
    def __init__(self, job: Any) -> None:
        self._job = job
        self._cancelled = False

    def start(self, batch: Batch) -> Callable[[], Array]:
        with np.errstate(all="ignore"):  # a result that is not finite is traced afterwards
            sums = self._job.module("reference").run(self._job, batch, self._poll)
        return lambda: sums

    def cancel(self) -> None:
        self._cancelled = True

    def _poll(self) -> None:
        if self._cancelled:
            raise Cancelled


def rows_of(job: Job, name: str, batch: Batch) -> Array:
    """Return an operand's row for each item of the batch."""
    operand = job.operands[name]
    every = np.broadcast_to(operand, (job.items, *operand.shape[1:]))
    return every[batch.first_item : batch.end_item]


def negate_odd(ring: Ring, terms: Array, points: Array) -> Array:
    """Negate, along the last axis, the terms of the points with an odd number of set bits."""
    return np.where(np.bitwise_count(points) & 1, ring.neg(terms), terms)
