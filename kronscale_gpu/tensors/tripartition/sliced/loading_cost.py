"""What it costs a team to load a level's types, and the runs and threads in which it should."""

import math
import time
from typing import NamedTuple

import numpy as np

from ....backends.speeds import prices
from ....engine.steps import packing_seconds
from ....rings import Array, Ring
from .census import Census
from .job import TypesJob
from .loading import KNOWN_BYTES, Runs, Side, useful_threads
from .sources import LEAST_RUN, Source

READING_SHARE = 1 / 8  # of the memory
RUN_BYTES = 64  # for an entry of a run, with the temporaries of making and converting it
SHARED_RUN = 1 << 15  # Threads that read shorter runs mostly wait for the GIL.
MOST_READERS = 8  # More of those only get in each other's way.
_GIL_SHARE = 0.25  # of the time of a function of numpy's; 16 cores gained a factor of 2.4 at best
_KERNEL_RUN = 1 << 19  # entries of all slices, that a kernel takes from memory in one call
_KERNEL_CALL_SECONDS = 2e-5
_MOVE_COST = 3  # sums in the cache that take as long as combining or measuring an entry
_REMEMBERED_GAIN = 8  # times less is measured of a side in memory, as types have slices in common


class LoadingCost(NamedTuple):
    """The seconds are those of one thread, for all types."""

    runs: Runs
    host_bytes: int
    slice_entries: int  # of the largest operands
    buffer_entries: int  # those of them that must be made on the host
    reading: Array  # by side
    gil_shares: Array  # of that, which no other thread can use
    moving: float  # the slices that have been read: combining and measuring them

    @property
    def seconds(self) -> float:
        return float(self.reading.sum() + self.moving)

    @property
    def serial_seconds(self) -> float:
        return float(self.reading @ self.gil_shares)

    def team_seconds(self, cores: int) -> float:
        serial = self.serial_seconds
        return serial + (self.seconds - serial) / min(self.runs.readers, cores)

    def measured(self, job: TypesJob, slowness: float) -> "LoadingCost":
        """Return the cost with one timed read of each side. Kernels take the given slowness."""
        reading = self.reading.copy()
        for number, (side, run) in enumerate(zip(_sides_of(job), self.runs.lengths, strict=True)):
            if side and reading[number]:
                is_kernel = side.source.is_reducible(job.ring)
                reading[number] *= slowness if is_kernel else _slowness_of(job.ring, side, run)
        return self._replace(reading=reading, moving=slowness * self.moving)


def _sides_of(job: TypesJob) -> list[Side | None]:
    """Return the job's sides. One that is not known yet is taken to lie in memory."""
    return [job.operands.get(name) for name in "xyz"]


def _slowness_of(ring: Ring, side: Side, run: int) -> float:
    first = side.source.length // 2 // run * run
    target = np.empty((1, min(run, side.source.length - first)), ring.dtype)
    began = time.perf_counter()
    side.fill(ring, 0, np.array([first]), target)
    seconds = time.perf_counter() - began
    decoded = max(target.size, min(side.source.chunk, side.source.length))
    modelled = _entries_seconds(ring, side.source, target.size, decoded)
    return seconds / (side.source.call_seconds + modelled)


def _entries_seconds(ring: Ring, source: Source, wanted: float, decoded: float) -> float:
    """Estimate the time to bring entries into the ring, beside that of the calls."""
    is_reducible = ring.is_exact and source.typical.dtype.kind in "biu"
    return decoded * source.entry_seconds + packing_seconds(ring, wanted, is_reducible)


def loading_cost(
    job: TypesJob, found: Census, siblings: int, threads: int, memory: int
) -> LoadingCost:
    """Choose the threads and the runs for a team that has so many threads and so much memory."""
    sides = [_SideCost(job, found, number) for number in range(3)]
    room, moving = READING_SHARE * memory, sum(side.moving for side in sides)
    seconds = (sum(side.reading for side in sides) + moving) / (job.items * found.groups.sum())
    readers = min(useful_threads(seconds, threads), *(side.most_readers(room) for side in sides))
    runs = [side.run(room / readers, readers) for side in sides]
    calling = np.array([side.calling(run) for side, run in zip(sides, runs, strict=True)])
    reading = np.array([side.reading for side in sides]) + calling
    least_shares = [0 if side.is_for_kernels else _GIL_SHARE for side in sides]
    # A chunk that is longer than can be afforded counts as a part of the input.
    run_bytes = max(
        min(readers * side.column_bytes * run, max(room, side.column_bytes * LEAST_RUN))
        for side, run in zip(sides, runs, strict=True)
    )
    # A lone slice serves all siblings, and needs no buffer if it lies in memory already.
    is_combined, is_stored = found.widest > 1, np.array([side.is_stored for side in sides])
    entries = np.where(is_combined, siblings, 1) * found.lengths
    buffer_entries = int((entries * (is_combined | ~is_stored)).sum(1).max())
    known_bytes = KNOWN_BYTES if is_stored.any() and not job.ring.is_exact else 0
    return LoadingCost(
        Runs(runs, readers),
        host_bytes=int(buffer_entries * job.ring.dtype.itemsize + run_bytes + known_bytes),
        slice_entries=int(entries.sum(1).max()),
        buffer_entries=buffer_entries,
        reading=reading,
        gil_shares=np.maximum(least_shares, calling / np.maximum(reading, 1e-30)),
        moving=moving,
    )


class _SideCost:
    """One side's share of the loading. Kernels take it from memory, or Python reads each run."""

    def __init__(self, job: TypesJob, found: Census, number: int) -> None:
        ring, side = job.ring, _sides_of(job)[number]
        reads, widest = job.items * found.reads[:, number], found.widest[:, number]
        self._lengths, self._slices = found.lengths[:, number], int(widest.max())
        self.is_stored = side is None or side.is_stored(ring)
        self.reading = 0.0
        self.column_bytes = ring.dtype.itemsize * self._slices if self._slices > 1 else 0
        self._calls = job.items * found.groups * ((widest > 1) | (not self.is_stored))
        self._source: Source | None = None  # if Python reads it
        if side and not self.is_stored:
            # A slice's ends lie inside chunks, which are read whole.
            decoded = np.minimum(self._lengths + side.source.chunk - 1, side.source.length)
            self.reading = _entries_seconds(
                ring, side.source, reads @ self._lengths, reads @ decoded
            )
            if not side.source.is_reducible(ring):
                self._source, self._calls = side.source, reads
                self.column_bytes = ring.dtype.itemsize * self._slices + RUN_BYTES

        combined = job.items * (found.terms[:, number] * (widest > 1)) @ self._lengths
        measured = 0 if ring.is_exact else reads @ self._lengths
        measured /= _REMEMBERED_GAIN if self.is_stored else 1
        self.moving = _MOVE_COST * prices(ring).sum * float(combined + measured)

    @property
    def is_for_kernels(self) -> bool:
        return self._source is None

    def most_readers(self, room: float) -> int:
        """Count the threads that can each hold a run that is long enough to share the GIL."""
        run = min(self._lengths.max(), SHARED_RUN if self._source else self._kernel_run / 4)
        affordable = max(1, int(room / max(1, self.column_bytes * run)))
        return min(affordable, MOST_READERS) if self._source else affordable

    @property
    def _kernel_run(self) -> float:
        return _KERNEL_RUN / self._slices

    def run(self, room: float, readers: int) -> int:
        """Return the entries that a thread reads at once, within so many bytes."""
        affordable = room / self.column_bytes if self.column_bytes else math.inf
        longest = min(affordable, math.ceil(self._lengths.max() / readers))
        if self._source:
            return self._source.run_length(longest)
        return int(max(LEAST_RUN, min(longest, self._kernel_run)))

    def calling(self, run: int) -> float:
        """Return Python's seconds for the calls that read runs of this length."""
        each = self._source.call_seconds if self._source else _KERNEL_CALL_SECONDS
        return each * float(self._calls @ np.ceil(self._lengths / run))
