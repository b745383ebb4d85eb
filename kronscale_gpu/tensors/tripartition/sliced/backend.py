"""A backend around another, whose workers load a type and then run its job there."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ....backends.interface import (
    Allocation,
    Backend,
    Batch,
    Cancelled,
    Worker,
    WorkerLost,
    cut_batches,
)
from ....backends.job import Job, Sharing
from ....backends.speeds import PriceList
from ....engine import Request, scaled_sums
from ....engine.options import Settings
from ....engine.scheduler import BatchQueue, batch_size, drain, stream
from ....engine.tally import Tally
from ....errors import format_count
from ....jobs.colex import sizes_from
from ....rings import Array, Floats, is_on_device
from ....rings.devices import await_caller
from ..direct import DirectRoute
from ..estimates import estimated_from
from .job import TypesJob
from .loading import Loader, Operands
from .schedule import Schedule, best_schedule
from .sources import ArraySource
from .walk import Nodes, Walk

_TURN_SECONDS = 1e-3  # Shorter batches would keep a team's threads waiting for the GIL.


@dataclass(frozen=True, kw_only=True, eq=False)
class SlicedJob(TypesJob):
    """The job over types, with the backend that runs it."""

    def backend_around(self, backend: Backend, sharing: Sharing) -> Backend:
        return SlicingBackend(backend, sharing)


class SlicingBackend(Backend):
    """Each worker is a whole card or a team of threads, and holds the slices of one type."""

    def __init__(self, inner: Backend, sharing: Sharing) -> None:
        self._inner, self._sharing, self.name = inner, sharing, inner.name

    def allocate(self, job: Any, threads: int, memory: int) -> Allocation:
        sharing = self._sharing
        schedule = best_schedule(job, self._inner, sharing, threads, memory)
        workers, elements = len(schedule.teams.members), job.tree.elements
        busy = workers if schedule.card_bytes else min(workers, sharing.cores)
        seconds = schedule.seconds(sharing) * busy * sharing.machines * sharing.shards
        given_away = elements[0] - elements[schedule.level]
        return Allocation(
            workers,
            float(job.operations / seconds),
            schedule.host_bytes,
            grain=schedule.siblings * job.span(schedule.level),
            details=schedule,
            card_bytes=schedule.card_bytes,
            start_seconds=schedule.inner[1].start_seconds,
            note=f"{format_count(schedule.types)} type(s) of the top {given_away} elements",
        )

    def slowness(self, job: Any, allocation: Allocation, measured: PriceList) -> float:
        schedule = allocation.details
        seconds = schedule.measured(job, measured).seconds(self._sharing)
        return float(seconds / schedule.seconds(self._sharing))

    def workers(self, job: Any, allocation: Allocation) -> list[Worker]:
        for name in "xyz":
            source = job.operands[name].source
            if isinstance(source, ArraySource) and is_on_device(source.numbers.array):
                await_caller(source.numbers.array)
        schedule = allocation.details
        return [_SlicingWorker(job, schedule, team) for team in schedule.teams.members]

    def after_loss(self, loss: WorkerLost) -> Backend | None:
        return self._inner.after_loss(loss) and self


class _Work(NamedTuple):
    """Some nodes of one item, and the array of sums to which they belong."""

    sums: Array
    row: int
    item: int
    nodes: Nodes


class _SlicingWorker(Worker):
    """One team. If it is a card, a thread brings the next nodes while it computes on the last."""

    def __init__(self, job: TypesJob, schedule: Schedule, team: Backend) -> None:
        self._job, self._schedule, self._team = job, schedule, team
        self._walk = Walk(job, schedule.level, schedule.siblings)
        cpu = "numpy" if team.name == "numpy" else "auto"
        request = Request("loading", Settings(backend=cpu, threads=schedule.teams.threads))
        sides = [job.operands[name] for name in "xyz"]
        loading = schedule.loading
        self._loader = Loader(request, job.ring, sides, loading.runs, loading.buffer_entries)
        self._inbox = team.inbox(loading.slice_entries, job.ring.dtype)
        self._bringer = ThreadPoolExecutor(1, "kronscale") if self._inbox.is_remote else None
        self.depth = 2 if self._bringer else 1
        self._unloaded: deque[Iterator[_Work]] = deque()  # of each batch that has been started
        self._next: tuple[_Work, Callable[[], Operands]] | None = None
        self._allocations: dict[object, Allocation] = {}
        self._inner_workers: list[Worker] = []
        self._is_cancelled = False

    def start(self, batch: Batch) -> Callable[[], Array]:
        sums, tasks = (
            self._job.ring.zeros((batch.items, 2)),
            range(batch.first_task, batch.end_task),
        )
        self._unloaded.append(
            _Work(sums, row, item, nodes)
            for row, item in enumerate(range(batch.first_item, batch.end_item))
            for nodes in self._walk.covering(tasks)
        )
        if not self._next:
            self._line_up()
            if self._next and self._bringer:  # so that other cards get a batch before this has two
                self._bringer.submit(self._poll).result()
        return partial(self._finish, sums)

    def _line_up(self) -> None:
        """Choose the next nodes, and begin to bring them if that can overlap with computing."""
        self._next = None
        while self._unloaded and not self._next:
            if not (work := next(self._unloaded[0], None)):
                self._unloaded.popleft()
            elif self._bringer:
                self._next = work, self._bringer.submit(self._load, work).result
            else:
                self._next = work, partial(self._load, work)

    def _load(self, work: _Work) -> Operands:
        operands = self._loader.load(work.item, work.nodes, self._poll)
        return operands._replace(matrices=self._inbox.receive(operands.matrices))

    def _finish(self, sums: Array) -> Array:
        ring = self._job.ring
        while self._next and self._next[0].sums is sums:
            work, wait = self._next
            operands = wait()
            self._line_up()
            with np.errstate(all="ignore"):
                sums[work.row] = ring.add(sums[work.row], self._value(work.nodes, operands))
        return sums

    def _value(self, nodes: Nodes, operands: Operands) -> Array:
        """Return the nodes' weighted sum and, for floats, its error in ulps."""
        job, ring, is_direct = self._job, self._job.ring, self._job.ends_directly(nodes.level)
        inner = job.inner(nodes.level, nodes.counts, len(nodes.weights))
        if (key := (nodes.counts, inner.items)) not in self._allocations:
            threads, memory = self._schedule.inner[1].workers, self._schedule.inner_memory
            self._allocations[key] = self._team.allocate(inner, threads, memory)
        inner = inner.bind(**dict(zip("xyz", operands.matrices, strict=True)))
        if not is_direct:
            inner = inner.bind(**job.terms_from(nodes.level))
        scale = DirectRoute(sizes_from(nodes.counts)).scale(ring) if is_direct else 1
        result = scaled_sums(ring, self._run(inner, self._allocations[key]), scale)
        total = ring.total(ring.mul(result.values, nodes.weights))
        if isinstance(ring, Floats):
            growth, residual = job.operands["growth"], job.operands["residual"]
            result = estimated_from(operands.sizes, ring, result, is_direct, growth, residual)
            total[1] = abs(nodes.weights) @ result.errors / ring.epsilon
        return total

    def _run(self, job: Job, allocation: Allocation) -> Array:
        count, tally = job.items * job.tasks, Tally(job)
        seconds = job.operations / (allocation.rate * allocation.workers)
        size = batch_size(job, allocation, count, turns=min(8, max(1, seconds // _TURN_SECONDS)))
        queue = BatchQueue(cut_batches(job.tasks, 0, count, size))
        self._inner_workers = workers = self._team.workers(job, allocation)
        self._poll()
        if len(workers) == 1:
            drain(workers[0], queue, tally, threading.Event())
        else:
            stream(workers, queue, tally, lambda: None)
        self._poll()
        return tally.sums

    def _poll(self) -> None:
        if self._is_cancelled:
            raise Cancelled

    def cancel(self) -> None:
        self._is_cancelled = True
        for worker in self._inner_workers:
            worker.cancel()

    def close(self) -> None:
        self._is_cancelled = True
        if self._bringer:
            self._bringer.shutdown()
        self._next, self._inner_workers = None, []  # Their operands lie in the inbox.
        self._inbox.close()
