"""The cores and the memory that the system lets this process use."""

import math
import os
import re
import resource
from collections.abc import Iterator
from contextvars import ContextVar
from functools import cache
from pathlib import Path

from .errors import BudgetError, format_bytes

ALWAYS_FREE = 1 << 26  # bytes; below this the system is not asked
PROC, CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
_THREAD_BYTES = 72 << 20  # of address space: a stack, and an arena of glibc's malloc
_USABLE = 0.8


@cache
def available_threads() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    counts = [count or 1]
    for group in _control_groups("cpu"):
        quota = _numbers_in(group / "cpu.max") or [
            *_numbers_in(group / "cpu.cfs_quota_us", r"^\d+"),
            *_numbers_in(group / "cpu.cfs_period_us"),
        ]
        counts += [math.ceil(quota[0] / quota[1])] if len(quota) == 2 else []
    return min(counts)


def available_memory() -> int:
    """Return most of what is free now, within the limits of this process's control groups."""
    free = [1024 * size for size in _numbers_in(PROC / "meminfo", r"MemAvailable: *(\d+)")]
    free = free or [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2]
    for group, limit in memory_limits():
        free.append(limit - sum(_numbers_in(group / "memory.stat", r"^(?:anon|total_rss) (\d+)")))
    return max(0, int(_USABLE * min(free)))


@cache
def memory_limits() -> list[tuple[Path, int]]:
    names = ("memory.max", "memory.high", "memory.limit_in_bytes")
    files = ((group, name) for group in _control_groups("memory") for name in names)
    limits = ((group, limit) for group, name in files for limit in _numbers_in(group / name))
    return [(group, limit) for group, limit in limits if limit < 2**62]


def mappable_memory(threads: int) -> float:
    """Return what `ulimit -v` and `ulimit -d` leave, once so many threads have started."""
    available = math.inf
    for kind, use in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left = limit - 1024 * sum(_numbers_in(PROC / "self/status", rf"{use}:\s*(\d+)"))
            # Where no arena fits, malloc does without.
            available = min(available, _USABLE * max(left - threads * _THREAD_BYTES, left / 4, 0))
    return available


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield this process's control group and all above it, in either version of the hierarchy."""
    try:
        lines = (PROC / "self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            innermost = Path(path.lstrip("/"))
            yield from (CGROUPS / controllers / group for group in (innermost, *innermost.parents))


def _numbers_in(path: Path, pattern: str = r"\d+") -> list[int]:
    try:
        return [int(found) for found in re.findall(pattern, path.read_text(), re.MULTILINE)]
    except OSError:
        return []


# The call's memory=, while its arguments are read and planned.
planning_budget: ContextVar[int | None] = ContextVar("planning_budget", default=None)


def require_memory(what: str, count: float) -> None:
    """Refuse to read or plan with so many bytes, if they are many and the budget lacks them."""
    if count <= ALWAYS_FREE:
        return
    budget, free = planning_budget.get(), min(available_memory(), mappable_memory(1))
    if count > (available := min(budget or free, mappable_memory(1))):
        limit = "allowed; raise memory=" if available == budget else "free; pass a smaller instance"
        raise BudgetError(
            f"{what} needs about {format_bytes(count)} of memory, but {format_bytes(available)} is "
            f"{limit}"
        )
