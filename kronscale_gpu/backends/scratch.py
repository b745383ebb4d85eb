"""Scratch memory for native workers.

Kernels take all their buffers from it and fail if it runs out, so the sizes that jobs ask for are
upper bounds that every test checks. It is kept for a moment in case the same job comes again:
fresh pages can cost a fifth of the time, and an exact result runs a job per prime.
"""

import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..rings import Array
from .job import Job

MOST_LANES = 16
SLACK = 16_384  # for alignment
_LEAST_KEPT = 1 << 22  # malloc reuses smaller blocks by itself
_KEEP_SECONDS = 1.0
_idle: dict[object, Array] = {}


def take(size: int) -> Array:
    if size >= _LEAST_KEPT:
        for key in list(_idle):
            buffer = _idle.pop(key, None)  # an unfit one is freed before any is allocated
            if buffer is not None and size <= len(buffer) <= 1.5 * size:
                return buffer[:size]
        buffer = None
    return np.empty(size, np.uint8)  # numpy asks for huge pages


def release(buffer: Any) -> None:
    if len(buffer) >= _LEAST_KEPT:
        _idle[key := object()] = buffer if buffer.base is None else buffer.base
        timer = threading.Timer(_KEEP_SECONDS, _idle.pop, (key, None))
        timer.daemon = True
        timer.start()


class Arrangement(NamedTuple):
    """The way in which a kernel runs a job on each thread, within the memory if it can."""

    scratch_bytes: int
    grain: int = 1  # batches are best cut at multiples of this many tasks
    fields: Mapping[str, Any] = {}  # for the kernel, beside the job's own
    shared_bytes: int = 0  # that `fields` of the job's module packs, once for all threads
    reread_bytes: float = 0  # for each operation, for want of memory; `rate` leaves them out


def value_bytes(job: Job) -> int:
    """Return the size of one element in each lane of the widest vectors."""
    return 128 if job.ring.dtype.kind == "c" else 64


def lanes(job: Job) -> int:
    return value_bytes(job) // job.ring.dtype.itemsize


def in_lanes(job: Job, values: int, other_bytes: int = 0, grain: int = MOST_LANES) -> Arrangement:
    """Arrange a kernel that has a task in each lane, and keeps `values` values for it."""
    return Arrangement(values * value_bytes(job) + other_bytes + SLACK, grain)
