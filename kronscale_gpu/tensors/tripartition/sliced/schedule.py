"""How deep the types lie on this machine, who takes them, and how long that takes.

Each element that is given away costs half as much work again, and shrinks the slices to little
more than half. So the shallowest types that fit are best, unless they leave so little room that
their own job must read them again and again, or are too few to keep every device busy.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....backends.interface import Allocation, Backend, Teams
from ....backends.job import Job, Sharing
from ....backends.speeds import PriceList, memory_gain
from ....errors import BudgetError, format_bytes
from .census import census
from .job import TypesJob
from .loading import THREAD_SECONDS, useful_threads
from .loading_cost import LoadingCost, loading_cost

_SIBLINGS = (1, 8, 64)  # that are tried, to be loaded together
_GROUP_SECONDS = 4e-4  # of Python's, to load some siblings and start their job
_CARD_SECONDS = 4e-3  # to start and finish a job on a card
_OBJECT_BYTES = 200_000  # of Python's, for the plans, nodes and jobs that are remembered
_MOST_OVERHEAD = 20  # times the work; smaller types are refused for want of memory
_MOST_UNSAVED_SECONDS = 3600  # of one type, which an interrupted run loses


class Schedule(NamedTuple):
    teams: Teams
    level: int
    siblings: int
    loading: LoadingCost
    inner_memory: int
    host_bytes: int
    card_bytes: int
    fits: bool
    types: float
    groups: float
    inner: tuple[Job, Allocation]  # of the commonest nodes
    # One team's seconds for all types.
    computing: float
    sending: float
    overhead: float

    def seconds(self, sharing: Sharing) -> float:
        """Return the time of a shard on all machines."""
        teams, loading = self.teams, self.loading.team_seconds(sharing.cores)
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
        # A machine's teams take turns in Python.
        machines = sharing.shards * sharing.machines
        turns = self.loading.serial_seconds / machines
        return start + max(each * rounds, turns) + self.overhead / machines

    def measured(self, job: TypesJob, measured_prices: PriceList) -> "Schedule":
        """Return the schedule at this processor's pace, and with one timed read of each side."""
        slowness = self.teams.members[0].slowness(*self.inner, measured_prices)
        loading = self.loading.measured(job, slowness)
        return self._replace(computing=slowness * self.computing, loading=loading)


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
        is_futile = last.overhead > max(1, _MOST_OVERHEAD * (last.computing + last.loading.seconds))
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
    itemsize, found = job.ring.dtype.itemsize, census(job.tree, level, siblings)
    team_memory = (memory - min(_OBJECT_BYTES, memory // 10)) // len(teams.members)
    loading = loading_cost(job, found, siblings, teams.threads, team_memory)
    if teams.card_bytes:
        inbox_bytes = 2 * loading.slice_entries * itemsize
        room = min(memory, teams.card_bytes) - inbox_bytes
    else:
        inbox_bytes, room = 0, team_memory - loading.host_bytes

    commonest = found.counts[int((found.nodes * found.lengths.sum(1)).argmax())]
    inner = job.inner(level, commonest, siblings)
    allocation = teams.members[0].allocate(inner, teams.threads, max(0, room))
    useful = useful_threads(inner.operations / allocation.rate, teams.threads)
    if useful < allocation.workers:
        allocation = teams.members[0].allocate(inner, useful, max(0, room))
    host_bytes = len(teams.members) * (loading.host_bytes + allocation.host_bytes)

    types, groups = job.items * found.nodes.sum(), job.items * found.groups.sum()
    operations = types * inner.operations / siblings if job.ends_directly(level) else job.operations
    # Teams of threads that read their slices again and again wait for the same memory.
    rivals = 1 if teams.card_bytes else len(teams.members)
    waiting = 1 + (1 - 1 / allocation.slowdown) * (rivals / memory_gain(rivals) - 1)
    sent = np.where(found.widest > 1, found.nodes[:, None], found.groups[:, None]) * found.lengths
    started = sum(count for count in (allocation.workers, loading.runs.readers) if count > 1)
    start_seconds = _CARD_SECONDS if teams.card_bytes else THREAD_SECONDS * started
    return Schedule(
        teams,
        level,
        siblings,
        loading,
        inner_memory=max(0, room),
        host_bytes=host_bytes,
        card_bytes=inbox_bytes + allocation.card_bytes,
        fits=host_bytes <= memory and allocation.card_bytes <= room,
        types=types,
        groups=groups,
        inner=(inner, allocation),
        computing=waiting * operations / (allocation.rate * allocation.workers),
        sending=job.items * float(sent.sum()) * itemsize / teams.bus_rate,
        overhead=groups * (_GROUP_SECONDS + start_seconds),
    )
