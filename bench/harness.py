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

from kronscale_gpu.backends import native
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

    def __init__(self, quick: bool, seconds: float, save: Callable[["Suite"], None]) -> None:
        self.quick, self._deadline, self._save = quick, time.monotonic() + seconds, save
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
        """The best of five runs: fewer past 6 s, and more within 1 s. A wrong answer is fatal."""
        times: list[float] = []
        used = time.process_time()
        while not times or (not self.quick and sum(times) < (6 if len(times) < 5 else 1)):
            value = None  # frees the last result before the clock starts
            began = time.perf_counter()
            value = work()
            times.append(time.perf_counter() - began)
        cores = (time.process_time() - used) / sum(times)
        if expected is not None:
            require_equal(value, expected, rtol)
        return Timing(min(times), value, cores)

    def beside(
        self,
        job: str,
        ours: Callable[..., Any],
        peers: dict[str, Callable[[], Any]],
        target: float,
        rtol: float = 1e-8,
    ) -> Timing:
        """Ours, which takes `threads=`, beside the best peer: on all cores, and on one."""
        mine, alone = (self.time(partial(ours, threads=count)) for count in (self.threads, 1))
        require_equal(alone.value, mine.value, rtol)
        theirs, theirs_alone = {}, {}
        for name, peer in peers.items():
            timing = theirs[name] = self.time(peer, mine.value, rtol)._replace(value=None)
            if timing.cores > ONE_CORE:
                with self._on_one_thread():
                    timing = self.time(peer, mine.value, rtol)
            # A peer that keeps its threads is charged their time.
            theirs_alone[name] = timing.seconds * (timing.cores if timing.cores > ONE_CORE else 1)
        time.sleep(self.size(0.3, 0))  # BLAS threads spin for a while
        # A virtual machine's pace changes over seconds, which the slower side's runs span.
        mine, alone = (
            min(before, self.time(partial(ours, threads=count)), key=lambda own: own.seconds)
            for before, count in ((mine, self.threads), (alone, 1))
        )
        best = min(theirs, key=lambda name: theirs[name].seconds)
        more = {
            "peer_cores": theirs[best].cores,
            "one_core_seconds": alone.seconds,
            "one_core_speedup": min(theirs_alone.values()) / alone.seconds,
        }
        self.faster(job, mine.seconds, best, theirs[best].seconds, target, **more)
        return mine

    @contextmanager
    def _on_one_thread(self) -> Iterator[None]:
        from threadpoolctl import threadpool_limits

        time.sleep(self.size(0.3, 0))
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
        self.rows.append({"job": job, **figures})
        shown = (f"{k} {v:.3g}" if isinstance(v, float) else f"{k} {v}" for k, v in figures.items())
        print(f"{job:<58}{', '.join(shown)}", flush=True)
        self._save(self)

    @cached_property
    def _probes(self) -> dict[str, Callable[[], float]]:
        return limits.probes(self.threads, self.quick)

    def share(self, limit: str, rate: float) -> None:
        """Adds to the last row how much of one of the machine's limits its kernel reached."""
        if limit in self._probes:  # afresh, since a shared machine's limits move
            self.limits[limit] = max(self.limits.get(limit, 0), self._probes[limit]())
        if peak := self.limits.get(limit):
            self.rows[-1].setdefault("shares", {})[limit] = rate / peak
            print(f"{'':<58}{limit}: {rate:.3g}/s, {rate / peak:.0%} of {peak:.3g}/s", flush=True)

    def faster(
        self, job: str, ours: float, peer: str, theirs: float, target: float, **more: float
    ) -> None:
        """Our speed as a multiple of the peer's, which should be at least `target`."""
        ratio = theirs / ours
        figures = {"seconds": ours, "peer": peer, "peer_seconds": theirs, "speedup": ratio}
        self.record(job, **figures, **more, at_least=target, **self._verdict(ratio >= target))

    def within(self, job: str, ours: float, unit: str, length: float, target: float) -> None:
        """Our time as a multiple of another, which should be at most `target`."""
        ratio = ours / length
        figures = {"seconds": ours, "unit": unit, "multiple": ratio}
        self.record(job, **figures, at_most=target, **self._verdict(ratio <= target))

    def _verdict(self, met: bool) -> dict[str, bool]:
        return {} if self.quick else {"met": bool(met)}


def require_equal(found: Any, expected: Any, rtol: float = 1e-8) -> None:
    if np.asarray(expected).dtype.kind in "fc":
        agrees = np.max(abs(found - expected)) <= rtol * np.max(abs(expected))
    else:
        agrees = np.array_equal(found, expected)
    if not agrees:
        raise WrongAnswer(f"{found}, expected {expected}")


def peak_bytes(work: Callable[[], Any]) -> tuple[int, Any]:
    """The most that `work` allocates through Python and numpy, which is all a job's memory."""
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
