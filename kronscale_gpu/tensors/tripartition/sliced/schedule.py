"""How deep the types lie on this machine, who takes them, and how long that takes.

Each element that is given away costs half as much work again, and shrinks the slices to little
more than half. So the shallowest types that fit are best, unless they leave so little room that
their own job must read them again and again, or are too few to keep every device busy.
"""

import math
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ....backends.interface import Allocation, Backend, Teams
from ....backends.job import Job, Sharing
from ....backends.speeds import PriceList, prices
from ....engine.steps import packing_seconds
from ....errors import BudgetError, format_bytes
from ....rings import Array, Ring
from .census import Census, census
from .job import TypesJob
from .loading import Side
from .sources import LEAST_RUN, Source

_SIBLINGS = (1, 8, 64)  # that are tried, to be loaded together
_GROUP_SECONDS = 4e-4  # of Python's, to load some siblings and start their job
_THREADS_SECONDS = 3e-4  # to start a team's threads
_CARD_SECONDS = 4e-3  # to start and finish a job on a card
_MOVE_COST = 3  # sums in the cache that take as long as combining or measuring an entry
RUN_BYTES = 64  # for an entry of a run, with the temporaries of making and converting it
_OBJECT_BYTES = 200_000  # of Python's, for the plans, nodes and jobs that are remembered
READING_SHARE = 1 / 8  # of the memory
_MOST_OVERHEAD = 20  # times the work; smaller types are refused for want of memory
_MOST_UNSAVED_SECONDS = 3600  # of one type, which an interrupted run loses


class Schedule(NamedTuple):
    teams: Teams
    level: int
    siblings: int
    runs: Sequence[int]  # by side, the entries that are read at once
    buffer_entries: int  # on the host, for each team
    slice_entries: int
    inner_memory: int
    host_bytes: int
    card_bytes: int
    fits: bool
    types: float
    groups: float
    inner: tuple[Job, Allocation]  # of the commonest nodes
    # One team's seconds for all types.
    computing: float
    reading: Array  # by side
    moving: float  # the slices that have been read: combining and measuring them
    sending: float
    overhead: float

    def seconds(self, sharing: Sharing) -> float:
        """Return the time of a shard on all machines."""
        teams = self.teams
        loading = (self.reading.sum() + self.moving) / min(teams.threads, sharing.cores)
        if teams.card_bytes:  # A card computes on one type while the next is brought.
            shorter, longer = sorted([self.computing, loading + self.sending])
            each, start = longer / self.groups, shorter / self.groups
        else:
            crowding = max(1, len(teams.members) * self.inner[1].workers / sharing.cores)
            each, start = crowding * (self.computing + loading) / self.groups, 0
        groups = self.groups / sharing.shards
        rounds = math.ceil(groups / (len(teams.members) * sharing.machines))
        if sharing.shards > 1:  # Its ends cut through types, and a third of one costs half of it.
            rounds = (rounds if groups > 1 else groups) + min(1, groups) ** math.log(2, 3)
        return start + each * rounds + self.overhead / (sharing.shards * sharing.machines)

    def measured(self, job: TypesJob, measured_prices: PriceList) -> "Schedule":
        """Return the schedule at this processor's pace, and with one timed read of each side."""
        slowness = self.teams.members[0].slowness(*self.inner, measured_prices)
        reading = self.reading.copy()
        for number, side in enumerate(sides_of(job)):
            if side and reading[number]:
                run = min(self.runs[number], side.source.length)
                first = (side.source.length // 2) // run * run
                began = time.perf_counter()
                side.elements(job.ring, 0, first, min(first + run, side.source.length))
                modelled = _reading_seconds(job.ring, side.source, run, run)
                reading[number] *= (time.perf_counter() - began) / modelled
        return self._replace(computing=slowness * self.computing, reading=reading)


def sides_of(job: TypesJob) -> list[Side | None]:
    """Return the job's sides. One that is not known yet is taken to lie in memory."""
    return [job.operands.get(name) for name in "xyz"]


def best_schedule(
    job: TypesJob, backend: Backend, sharing: Sharing, threads: int, memory: int
) -> Schedule:
    """Return the quickest schedule within the memory, or else the smallest on a CPU."""
    found = [
        schedule
        for teams in backend.teams(threads)
        for schedule in _promising(job, teams, sharing, memory)
    ]
    if fitting := [schedule for schedule in found if schedule.fits]:
        return min(fitting, key=lambda s: (_unsaved_seconds(s, sharing), s.seconds(sharing)))
    smallest = min(found, key=lambda schedule: schedule.host_bytes + schedule.card_bytes)
    if smallest.card_bytes:
        room = min(memory, max(schedule.teams.card_bytes for schedule in found))
        raise BudgetError(
            f"one type needs {format_bytes(smallest.card_bytes)} on a card and "
            f"{format_bytes(smallest.host_bytes)} on the host, but only {format_bytes(room)} can "
            'be used; raise memory=, use a larger card, or backend="native"'
        )
    return smallest


def _unsaved_seconds(schedule: Schedule, sharing: Sharing) -> float:
    return max(
        _MOST_UNSAVED_SECONDS, schedule.computing / schedule.groups if sharing.is_saved else 0
    )


def _promising(job: TypesJob, teams: Teams, sharing: Sharing, memory: int) -> Iterator[Schedule]:
    """Yield schedules level by level, until deeper ones can only be slower."""
    least, rises = math.inf, 0
    for level in range(job.least_level, job.levels + 1):
        most_siblings = job.tree.blocks[level - 1].ranks.max() if level else 1
        counts = {min(count, int(most_siblings)) for count in _SIBLINGS}
        schedules = [_schedule(job, teams, level, count, memory) for count in sorted(counts)]
        last = schedules[-1]
        is_futile = last.overhead > max(1, _MOST_OVERHEAD * (last.computing + last.reading.sum()))
        if is_futile and level > job.least_level:
            return
        yield from schedules
        if last.fits and _unsaved_seconds(last, sharing) == _MOST_UNSAVED_SECONDS:
            seconds = min(schedule.seconds(sharing) for schedule in schedules)
            least, rises = min(least, seconds), rises + 1 if seconds > least else 0
            # A deeper level may be the first to keep all teams busy.
            if rises and last.groups >= len(teams.members) * sharing.machines:
                return


def _schedule(job: TypesJob, teams: Teams, level: int, siblings: int, memory: int) -> Schedule:
    ring, itemsize, found = job.ring, job.ring.dtype.itemsize, census(job.tree, level, siblings)
    team_memory = (memory - min(_OBJECT_BYTES, memory // 10)) // len(teams.members)
    runs, run_bytes, reading = zip(
        *(_reading(job, found, side, teams.threads, team_memory) for side in range(3)), strict=True
    )
    # A lone slice serves all siblings, and needs no buffer if it lies in memory already.
    is_combined = found.widest > 1
    entries = np.where(is_combined, siblings, 1) * found.lengths
    slice_entries = int(entries.sum(1).max())
    buffer_entries = int((entries * (is_combined | (np.array(reading) > 0))).sum(1).max())
    loading_bytes = int(buffer_entries * itemsize + max(run_bytes))
    if teams.card_bytes:
        inbox_bytes = 2 * slice_entries * itemsize
        room = min(memory, teams.card_bytes) - inbox_bytes
    else:
        inbox_bytes, room = 0, team_memory - loading_bytes

    commonest = found.counts[int((found.nodes * found.lengths.sum(1)).argmax())]
    inner = job.inner(level, commonest, siblings)
    allocation = teams.members[0].allocate(inner, teams.threads, max(0, room))
    host_bytes = len(teams.members) * (loading_bytes + allocation.host_bytes)

    def in_all(slices: Array) -> float:
        """Count the entries of so many slices, for all items."""
        return job.items * float((slices * found.lengths).sum())

    types, groups = job.items * found.nodes.sum(), job.items * found.groups.sum()
    operations = types * inner.operations / siblings if job.ends_directly(level) else job.operations
    moved = in_all(found.terms * is_combined) + (0 if ring.is_exact else in_all(found.reads))
    sent = in_all(np.where(is_combined, found.nodes[:, None], found.groups[:, None]))
    start_seconds = _THREADS_SECONDS if allocation.workers > 1 else 0
    if teams.card_bytes:
        start_seconds = _CARD_SECONDS
    return Schedule(
        teams,
        level,
        siblings,
        runs,
        buffer_entries,
        slice_entries,
        inner_memory=max(0, room),
        host_bytes=host_bytes,
        card_bytes=inbox_bytes + allocation.card_bytes,
        fits=host_bytes <= memory and allocation.card_bytes <= room,
        types=types,
        groups=groups,
        inner=(inner, allocation),
        computing=operations / (allocation.rate * allocation.workers),
        reading=np.array(reading),
        moving=_MOVE_COST * prices(ring).sum * moved,
        sending=sent * itemsize / teams.bus_rate,
        overhead=groups * (_GROUP_SECONDS + start_seconds),
    )


def _reading(
    job: TypesJob, found: Census, number: int, threads: int, memory: int
) -> tuple[int, float, float]:
    """Return a side's run length, its runs' bytes, and one thread's seconds to read all slices."""
    side, lengths, slices = (
        sides_of(job)[number],
        found.lengths[:, number],
        found.widest[:, number].max(),
    )
    entry_bytes = threads * (RUN_BYTES + slices * job.ring.dtype.itemsize)
    affordable = max(LEAST_RUN, READING_SHARE * memory / entry_bytes)
    run = side.source.run_length(affordable) if side else int(min(affordable, Source.best_run))
    # A chunk that is longer than can be afforded counts as a part of the input.
    run_bytes = entry_bytes * min(run, lengths.max(), affordable)
    if side is None or side.is_stored(job.ring):
        return run, run_bytes if slices > 1 else 0, 0
    each = [_reading_seconds(job.ring, side.source, length, run) for length in lengths]
    return run, run_bytes, job.items * float(found.reads[:, number] @ each)


def _reading_seconds(ring: Ring, source: Source, length: float, run: int) -> float:
    """Estimate the time to read one slice into the ring."""
    calls, decoded = math.ceil(length / run), max(length, min(source.chunk, source.length))
    return (
        calls * source.call_seconds + decoded * source.entry_seconds + packing_seconds(ring, length)
    )
