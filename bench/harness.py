"""Timing, checking and recording, shared by every benchmark."""

import os
import platform
import re
import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, NamedTuple

import limits
import numpy as np

from kronscale_gpu import BackendError
from kronscale_gpu.backends import native
from kronscale_gpu.backends.cuda import driver
from kronscale_gpu.limits import available_threads

ONE_CORE = 1.15  # the most CPU time a second that counts as one core


class WrongAnswer(Exception):
    """A benchmark's value was not the expected one."""


class Timing(NamedTuple):
    seconds: float
    value: Any
    cores: float = 1  # its CPU time over its time


class Suite:
    """One run. `quick` shrinks every job to a smoke test, whose ratios mean nothing.

    `save` is called after each row, so that a run that is killed leaves its rows so far.
    """

    def __init__(
        self, quick: bool, seconds: float, save: Callable[["Suite"], None], arguments: Any = None
    ) -> None:
        self.arguments = arguments  # of the command
        self.quick, self._deadline, self._save = quick, time.monotonic() + seconds, save
        self.benchmark = ""  # the name of the one that is running
        self.threads = available_threads()
        self.random = np.random.default_rng(0)
        self.limits: dict[str, float] = {}  # the best seen so far
        self.rows: list[dict[str, Any]] = []

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def size(self, full: Any, quick: Any) -> Any:
        return quick if self.quick else full

    def time(self, work: Callable[[], Any], expected: Any = None, rtol: float = 1e-8) -> Timing:
        """Return the best of five runs: fewer past 6 s, more within 1 s. A wrong answer raises."""
        timing = self._best(work, lambda times: sum(times) < (6 if len(times) < 5 else 1))
        if expected is not None:
            require_equal(timing.value, expected, rtol)
        return timing

    def _best(self, work: Callable[[], Any], goes_on: Callable[[list[float]], bool]) -> Timing:
        times: list[float] = []
        used = time.process_time()
        while not times or (not self.quick and goes_on(times)):
            value = None  # frees the last result before the clock starts
            began = time.perf_counter()
            value = work()
            times.append(time.perf_counter() - began)
        return Timing(min(times), value, (time.process_time() - used) / sum(times))

    def alternate(self, sides: dict[str, Callable[[], Any]]) -> dict[str, Timing]:
        """Time the sides in turns, so that a change in the machine's pace touches all alike.

        Each gets three turns of at least one run and 0.3 s, and its best run counts.
        """
        best: dict[str, Timing] = {}
        for _ in range(self.size(3, 1)):
            for name, work in sides.items():
                timing = self._best(work, lambda times: sum(times) < 0.3)
                best[name] = min(best.get(name, timing), timing, key=lambda run: run.seconds)
                if timing.cores > ONE_CORE:
                    time.sleep(self.size(0.3, 0))  # BLAS threads spin for a while
        return best

    def beside(
        self,
        job: str,
        ours: Callable[..., Any],
        peers: dict[str, Callable[[], Any]],
        target: float,
        rtol: float = 1e-8,
    ) -> Timing:
        """Time ours, which takes `threads=`, beside the best peer: on all cores, and on one."""
        theirs = self.alternate({"ours": partial(ours, threads=self.threads)} | peers)
        with self.on_one_thread():
            theirs_alone = self.alternate({"ours": partial(ours, threads=1)} | peers)
        mine, alone = theirs.pop("ours"), theirs_alone.pop("ours")
        for timing in (alone, *theirs.values(), *theirs_alone.values()):
            require_equal(timing.value, mine.value, rtol)
        # A peer that keeps its threads is charged their time.
        least = min(
            run.seconds * (run.cores if run.cores > ONE_CORE else 1)
            for run in theirs_alone.values()
        )
        best = min(theirs, key=lambda name: theirs[name].seconds)
        more = {
            "peer_cores": theirs[best].cores,
            "one_core_seconds": alone.seconds,
            "one_core_speedup": least / alone.seconds,
        }
        self.faster(job, mine.seconds, best, theirs[best].seconds, target, **more)
        return mine

    @contextmanager
    def on_one_thread(self) -> Iterator[None]:
        from threadpoolctl import threadpool_limits

        threads, self.threads = self.threads, 1
        with threadpool_limits(1):
            yield
        self.threads = threads

    @cached_property
    def matmul_seconds(self) -> float:
        """The yardstick for jobs that have no peer."""
        matrix = self.random.random((self.size(2048, 256),) * 2)
        seconds = self.time(lambda: matrix @ matrix).seconds
        time.sleep(0.3)  # BLAS threads spin for a while
        return seconds

    def record(self, job: str, **figures: Any) -> None:
        self.rows.append({"job": job, "benchmark": self.benchmark, **figures})
        shown = (f"{k} {v:.3g}" if isinstance(v, float) else f"{k} {v}" for k, v in figures.items())
        print(f"{job:<57} {', '.join(shown)}", flush=True)
        self._save(self)

    @cached_property
    def _probes(self) -> dict[str, Callable[[], float]]:
        return limits.probes(self.threads, self.quick)

    def share(self, limit: str, rate: float) -> None:
        """Add to the last row how much of one of the machine's limits its kernel reached."""
        if limit in self._probes:  # afresh, since a shared machine's limits move
            self.limits[limit] = max(self.limits.get(limit, 0), self._probes[limit]())
        if peak := self.limits.get(limit):
            self.rows[-1].setdefault("shares", {})[limit] = rate / peak
            print(f"{'':<58}{limit}: {rate:.3g}/s, {rate / peak:.0%} of {peak:.3g}/s", flush=True)

    def faster(
        self, job: str, ours: float, peer: str, theirs: float, target: float, **more: float
    ) -> None:
        """Record our speed as a multiple of the peer's, which should be at least `target`."""
        ratio = theirs / ours
        figures = {"seconds": ours, "peer": peer, "peer_seconds": theirs, "speedup": ratio}
        self.record(job, **figures, **more, at_least=target, **self._verdict(ratio >= target))

    def within(self, job: str, ours: float, unit: str, length: float, target: float) -> None:
        """Record our time as a multiple of another, which should be at most `target`."""
        ratio = ours / length
        figures = {"seconds": ours, "unit": unit, "multiple": ratio}
        self.record(job, **figures, at_most=target, **self._verdict(ratio <= target))

    def _verdict(self, met: bool) -> dict[str, bool]:
        return {} if self.quick else {"met": bool(met)}


def missing_gpu() -> str | None:
    try:
        driver.device_count()
    except BackendError as reason:
        return str(reason)
    return None


def require_equal(found: Any, expected: Any, rtol: float = 1e-8) -> None:
    if np.asarray(expected).dtype.kind in "fc":
        agrees = np.max(abs(found - expected)) <= rtol * np.max(abs(expected))
    else:
        agrees = np.array_equal(found, expected)
    if not agrees:
        raise WrongAnswer(f"{found}, expected {expected}")


def peak_bytes(work: Callable[[], Any]) -> tuple[int, Any]:
    """Return the peak of what Python and numpy allocate for `work`, which is all a job uses."""
    tracemalloc.start()
    try:
        value = work()
        return tracemalloc.get_traced_memory()[1], value
    finally:
        tracemalloc.stop()


def hardware(peers: list[str]) -> dict[str, Any]:
    processors = Path("/proc/cpuinfo")
    model = processors.exists() and re.search(r"model name\s*: (.*)", processors.read_text())
    versions = {}
    for package in ["kronscale-gpu", "numpy", *peers]:
        try:
            versions[package] = version(package)
        except PackageNotFoundError:
            continue
    return {
        "processor": model[1] if model else platform.processor(),
        "threads": available_threads(),
        "memory_bytes": os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"),
        "instruction_set": native.instruction_set(),
        "python": platform.python_version(),
        "versions": versions,
    }
