"""Running the table algorithms. They are not jobs, but obey the same budgets and Ctrl-C."""

import math
from functools import partial
from typing import Any

import numpy as np

from ..backends import native
from ..backends.interface import Batch
from ..errors import BackendError, InputError
from .request import Request
from .scheduler import in_threads

_INLINE_SECONDS = 0.01


def allows_tables(request: Request) -> bool:
    """For method="auto"."""
    is_native = request.devices.cpu.name == "native" and not request.devices.insists_on_gpu
    return is_native and not request.settings.shard


def require_tables(request: Request, method: str) -> None:
    """For a table method that was named."""
    settings = request.settings
    if settings.backend in ("numpy", "cuda"):
        raise BackendError(
            f'method="{method}" is native only, but backend="{settings.backend}"; drop one of them'
        )
    if settings.checkpoint or settings.client is not None:
        raise InputError(
            f'method="{method}" fills one table and is not a sum of tasks, so it takes no '
            "checkpoint, shard or cluster; choose another method"
        )


def run_inline(kernel: str, fields: dict[str, Any], ring: str = "", stop: Any = None) -> None:
    """In this thread, until it ends or `stop` is set."""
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
    """The kernel writes its results into arrays among the fields. If it is known to take few
    `seconds`, it needs no thread."""
    progress, stop = np.zeros(1), np.zeros(1, np.uint8)
    fields = fields | {"memory": min(request.memory_left, 2**62), "progress": progress}

    work = partial(run_inline, kernel, fields, ring, stop)
    request.keep_time()
    try:
        if seconds < _INLINE_SECONDS:
            return work()
        in_threads([work], lambda: stop.fill(1), lambda: request.keep_time(progress[0]))
    except MemoryError:
        raise request.outgrown(advice) from None
