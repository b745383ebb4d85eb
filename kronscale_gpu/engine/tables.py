"""Running the table algorithms. They are not jobs, but obey the same budgets and Ctrl-C."""

import time
from typing import Any

import numpy as np

from ..backends import native
from ..backends.interface import Batch
from ..errors import BackendError, BudgetError, InputError, format_bytes, format_seconds
from .placement import cpu_backend
from .run import Run
from .scheduler import in_threads


def allows_tables(run: Run) -> bool:
    """For method="auto"."""
    is_native = run.settings.backend in ("auto", "native") and cpu_backend().name == "native"
    return is_native and not (run.settings.devices or run.settings.shard)


def require_tables(run: Run, method: str) -> None:
    """For a table method that was named."""
    settings = run.settings
    if settings.backend in ("numpy", "cuda"):
        raise BackendError(
            f'method="{method}" is native only, but backend="{settings.backend}"; drop one of them'
        )
    if settings.checkpoint or settings.client is not None:
        raise InputError(
            f'method="{method}" fills one table and is not a sum of tasks, so it takes no '
            "checkpoint, shard or cluster; choose another method"
        )


def run_table(
    run: Run, kernel: str, fields: dict[str, Any], ring: str = "", advice: str = "raise memory="
) -> None:
    """The kernel writes its results into arrays among the fields."""
    progress, stop = np.zeros(1), np.zeros(1, np.uint8)
    fields = fields | {"memory": min(run.memory - run.held_bytes, 2**62), "progress": progress}

    def work() -> None:
        native.run_kernel(kernel, ring, fields, Batch(0, 1, 0, 1), np.zeros(1, np.uint8), stop)

    try:
        in_threads([work], lambda: stop.fill(1), lambda: keep_time(run, progress[0]))
    except MemoryError:
        raise outgrown(run, advice) from None


def keep_time(run: Run, fraction: float) -> None:
    """A table's time cannot be foreseen well, so it is stopped at the limit."""
    run.progress.show(fraction)
    if time.monotonic() - run.began > run.settings.max_seconds:
        raise BudgetError(
            f"{run.label} was stopped at the limit of {format_seconds(run.settings.max_seconds)}; "
            "raise max_seconds= to let it finish"
        )


def outgrown(run: Run, advice: str) -> BudgetError:
    source = "allowed" if run.settings.memory else "free"
    return BudgetError(
        f"{run.label} outgrew the {format_bytes(run.memory)} of memory {source}; {advice}"
    )
