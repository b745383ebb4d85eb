"""Running the table algorithms. They are not jobs, but obey the same budgets and Ctrl-C."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..backends import native
from ..backends.interface import Batch
from ..errors import BackendError, InputError
from ..rings import Ring
from .devices import default_cpu_backend
from .request import Request
from .scheduler import in_threads

_INLINE_SECONDS = 0.01


def has_kernels() -> bool:
    """Say whether the native kernels are built. The searches of "auto" use them on any backend."""
    return default_cpu_backend().name == "native"


def allows_tables(request: Request) -> bool:
    """Say whether method="auto" may choose a table algorithm under these options."""
    is_native = request.devices.cpu.name == "native" and not request.devices.insists_on_gpu
    return is_native and not request.settings.shard


def require_tables(request: Request, method: str) -> None:
    """Refuse a table method that was named, if the options rule it out."""
    settings = request.settings
    if settings.backend in ("numpy", "cuda"):
        raise BackendError(
            f'method="{method}" is native only, but backend="{settings.backend}"; drop one of them'
        )
    if settings.checkpoint or settings.client is not None:
        raise InputError(
            f'method="{method}" is a table or a search, not a sum of tasks, so it takes no '
            "checkpoint, shard or cluster; choose another method"
        )


def shared_budget(request: Request) -> dict[str, Any]:
    """Return the counter of bytes against which kernels that run together all allocate."""
    return {"bytes_left": np.array([min(request.memory_left, 2**62)], np.int64)}


def run_inline(kernel: str, fields: dict[str, Any], ring: str = "", stop: Any = None) -> None:
    """Run a kernel in this thread, until it ends or `stop` is set."""
    unset, fields = np.zeros(1, np.uint8), {"progress": np.zeros(1)} | fields
    native.run_kernel(
        kernel, ring, fields, Batch(0, 1, 0, 1), unset, unset if stop is None else stop
    )


def run_table(
    request: Request,
    kernel: str,
    fields: dict[str, Any],
    ring: str = "",
    advice: str = "",
    seconds: float = math.inf,
) -> None:
    """Run a kernel that writes its results into arrays among its fields.

    If it is known to take few `seconds`, it needs no thread of its own.
    """
    progress, stop = np.zeros(1), np.zeros(1, np.uint8)
    fields = fields | shared_budget(request) | {"progress": progress}

    work = partial(run_inline, kernel, fields, ring, stop)
    request.keep_time()
    try:
        if seconds < _INLINE_SECONDS:
            return work()
        in_threads([work], lambda: stop.fill(1), lambda: request.keep_time(progress[0]))
    except MemoryError:
        raise request.outgrown(advice) from None


def run_in_each_ring(
    request: Request, kernel: str, rings: Sequence[Ring], fields: Callable[[int], dict[str, Any]]
) -> None:
    """Run a kernel once for each ring, on all threads. `fields` is given the ring's number."""
    workers, stop = min(request.threads, len(rings)), np.zeros(1, np.uint8)
    numbers, done = itertools.count(), list[int]()
    memory = shared_budget(request)

    def work() -> None:
        while (number := next(numbers)) < len(rings):
            ring_fields = fields(number) | memory | {"constants": rings[number].constants}
            run_inline(kernel, ring_fields, rings[number].kernel_name, stop)
            done.append(number)

    try:
        in_threads(
            [work] * workers,
            lambda: stop.fill(1),
            lambda: request.keep_time(len(done) / len(rings)),
        )
    except MemoryError:
        raise request.outgrown() from None
