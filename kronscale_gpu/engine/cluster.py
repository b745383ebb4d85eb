"""Streaming jobs' batches to the workers of a Dask cluster.

Every batch is pinned to one worker, and only this process adds up results. So the batches of a
worker that dies or pauses are simply sent to another, and none can count twice.
"""

import math
import queue
import sys
import time
import uuid
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, NamedTuple

from distributed import KilledWorker

from ..backends.interface import Allocation, Batch, cut_batches
from ..backends.job import Job, Unreduced
from ..errors import BackendError, BudgetError, format_bytes, format_seconds
from .options import Settings
from .payload import USABLE_SHARE, Assignment, Payload, Raised, open_job, run_batch, spare_memory
from .scheduler import TICK_SECONDS, batch_size
from .tally import Tally

LEAST_BATCH_SECONDS = 3.0  # by the cost model; docs/long-runs.md has Dask's cost for a batch
SECONDS_PER_THREAD = 0.1  # batches grow with the cluster, so that the scheduler sees 10 a second
REFRESH_SECONDS = 1.0
MOST_LOSSES = 5  # of one batch or of the inputs in a row, which must then be what kills workers
MOST_PAUSED_SECONDS = 30.0  # with every worker paused
_IDLE_BYTES = 170 * 10**6  # of a worker that has imported Dask, numpy and this package
_TIMEOUT = 5  # seconds, for a worker that may have died to answer
_PLANNING_TIMEOUT = 0.5  # for an answer that only improves a plan
_LOSSES = (CancelledError, KilledWorker, OSError)  # timeouts are OSErrors too
_ADVICE = "see their logs, and raise their memory_limit or lower memory="


class Cluster:
    """One call's use of a cluster. Exact inputs stay on the workers from prime to prime."""

    def __init__(self, settings: Settings) -> None:
        self.client = settings.client
        self.settings = Settings(
            backend=settings.backend, devices=settings.devices, memory=settings.memory
        )
        self.cannot_map: set[str] = set()  # workers that do not see the caller's files
        self._inputs: dict[str, Any] = {}
        self._packed = cache(partial(Payload, self._inputs))
        self._sent: dict[str, Any] = {}  # futures of the inputs, by worker

    def add_up(self, job: Job, tally: Tally, stop: int, tick: Callable[[], None]) -> str:
        """Sum the job's tasks into the tally, and return the backends that the workers used."""
        operands = job.operands.items()
        inputs = {k: o for k, o in operands if isinstance(o, Unreduced) or k in job.plain_operands}
        if {k: id(o) for k, o in inputs.items()} != {k: id(o) for k, o in self._inputs.items()}:
            self.close()
            self._inputs, self._packed = inputs, cache(partial(Payload, inputs))
        without_inputs = replace(job, operands={k: o for k, o in operands if k not in inputs})
        stream = _Stream(self, without_inputs, tally, stop)
        stream.run(tick)
        return f"dask:{'+'.join(sorted(stream.backends))}"

    def scatter(self, payload: Payload, address: str) -> Any:
        return self.client.scatter([payload], [address], hash=False, timeout=_TIMEOUT)[0]

    def inputs_on(self, address: str) -> Any:
        if not self._inputs:
            return Payload({}, by_path=False)
        if address not in self._sent or self._sent[address].status != "finished":
            self._sent[address] = self.scatter(
                self._packed(address not in self.cannot_map), address
            )
        return self._sent[address]

    def require_memory(self, worker: Mapping[str, Any], payload: Payload, address: str) -> None:
        """Refuse to send a worker more than it can hold, which would only get it killed."""
        inputs = self._packed(address not in self.cannot_map)
        size, limit = sum(map(sys.getsizeof, (inputs, payload))), worker["memory_limit"]
        if limit and size > USABLE_SHARE * limit:
            raise BudgetError(
                f"the inputs take {format_bytes(size)} on each worker, but {address} has a "
                f"memory_limit of {format_bytes(limit)}; raise it, or map them from a shared file"
            )

    def forget(self, address: str) -> None:
        if future := self._sent.pop(address, None):
            future.release()

    def close(self) -> None:
        for address in list(self._sent):
            self.forget(address)


def workers_of(client: Any) -> dict[str, dict[str, Any]]:
    """Ask the scheduler for its workers now. `scheduler_info` may be stale, or list only five."""
    if client.status not in ("closing", "closed"):
        with suppress(OSError):
            return client.sync(client.scheduler.identity)["workers"]
    raise BackendError("the Dask client has lost its scheduler; connect again and resume")


class ClusterSize(NamedTuple):
    machines: int = 0
    threads: int = 0  # of all together
    worker_threads: int = 0  # These two are of the worker with least memory to spare.
    worker_memory: float = 0


def _memory_in_use(client: Any) -> dict[str, int]:
    """Ask the workers, and wait for none that is stuck.

    What they last told the scheduler may lack their imports, or still hold the last job.
    """
    question = partial(client.run, lambda dask_worker: dask_worker.monitor.get_process_memory())
    with suppress(*_LOSSES):
        return client.sync(question, on_error="ignore", callback_timeout=_PLANNING_TIMEOUT)
    return {}


def size_of(client: Any) -> ClusterSize:
    workers, used = workers_of(client), _memory_in_use(client)
    sizes = [
        (spare_memory(own["memory_limit"], max(_IDLE_BYTES, used.get(address, 0))), own["nthreads"])
        for address, own in workers.items()
    ]
    memory, threads = min(sizes, default=(0, 0))
    return ClusterSize(len(sizes), sum(threads for _, threads in sizes), threads, memory)


@dataclass
class _Remote:
    """The state of one Dask worker."""

    address: str
    assignment: Assignment
    inputs: Any  # these two are futures
    payload: Any
    allocation: Allocation | None = None  # known once it has opened the job
    futures: dict[Any, Batch | None] = field(default_factory=dict)

    @property
    def load(self) -> float:
        """The share of its places that are taken. It has one more than it can run at once."""
        threads = self.assignment.threads
        at_once = min(threads, self.allocation.workers) if self.allocation else threads
        return len(self.futures) / (at_once + 1)


class _Stream:
    def __init__(self, cluster: Cluster, job: Job, tally: Tally, stop: int) -> None:
        self._cluster, self._job, self._tally = cluster, job, tally
        self._payload = cache(lambda by_path: Payload(job.operands, by_path, job))
        self._next, self._stop, self._count = tally.position, stop, stop - tally.position
        self._remotes: dict[str, _Remote] = {}
        self._returned: list[range] = []  # of task numbers
        self._losses: Counter[int] = Counter()  # by a batch's first task
        self._failed_starts, self._active_at = 0, time.monotonic()
        self._finished: queue.SimpleQueue[tuple[_Remote, Any]] = queue.SimpleQueue()
        self.backends: set[str] = set()

    def run(self, tick: Callable[[], None]) -> None:
        refreshed_at = -math.inf
        try:
            while self._tally.position < self._stop:
                if time.monotonic() - refreshed_at >= REFRESH_SECONDS:
                    self._refresh(tick)
                    refreshed_at = time.monotonic()
                self._hand_out()
                with suppress(queue.Empty):
                    self._collect(*self._finished.get(timeout=TICK_SECONDS))
                tick()
        finally:
            for remote in self._remotes.values():
                self._release(remote)

    # Workers

    def _refresh(self, tick: Callable[[], None]) -> None:
        present = workers_of(self._cluster.client)
        running = {address for address, worker in present.items() if worker["status"] == "running"}
        for address in self._remotes.keys() - running:
            self._drop(self._remotes[address])
        if self._remotes or not present:  # with no worker at all, some may be in a queue
            self._active_at = time.monotonic()
        elif not running and time.monotonic() - self._active_at > MOST_PAUSED_SECONDS:
            raise BackendError(
                f"every Dask worker has been paused for {format_seconds(MOST_PAUSED_SECONDS)}, as "
                f"under memory pressure; {_ADVICE}"
            )
        for address in sorted(running - self._remotes.keys()):
            self._connect(address, present[address], len(running))
            tick()
        if self._failed_starts > MOST_LOSSES * max(1, len(present)):
            raise BackendError(
                f"the workers failed {self._failed_starts} times to take the job; {_ADVICE}"
            )

    def _connect(self, address: str, worker: Mapping[str, Any], machines: int) -> None:
        cluster = self._cluster
        payload = self._payload(address not in cluster.cannot_map)
        cluster.require_memory(worker, payload, address)
        try:
            sent = cluster.inputs_on(address), cluster.scatter(payload, address)
        except (*_LOSSES, KeyError):  # it has gone, or paused, since
            self._failed_starts += 1
            return
        settings = replace(cluster.settings, machines=machines)
        assignment = Assignment(uuid.uuid4().hex, settings, worker["nthreads"])
        self._remotes[address] = remote = _Remote(address, assignment, *sent)
        self._submit(remote, None)

    def _drop(self, remote: _Remote) -> None:
        """Take back a worker's batches and free its memory. It is connected again if it
        runs again.
        """
        del self._remotes[remote.address]
        batches = list(remote.futures.values())
        self._failed_starts += None in batches
        self._release(remote)
        self._cluster.forget(remote.address)
        for batch in filter(None, batches):
            first = batch.first_item * self._job.tasks + batch.first_task
            self._returned.append(range(first, first + batch.size))
            self._losses[first] += 1
            if self._losses[first] > MOST_LOSSES:
                raise BackendError(
                    f"one batch was lost {self._losses[first]} times, to workers that died or "
                    f"paused; {_ADVICE}"
                )
        self._returned.sort(key=lambda tasks: tasks.start)

    def _release(self, remote: _Remote) -> None:
        for future in (*remote.futures, remote.payload):
            future.release()
        remote.futures.clear()

    # Batches

    def _submit(self, remote: _Remote, batch: Batch | None) -> None:
        given = remote.assignment, remote.inputs, remote.payload
        call = (run_batch, *given, batch) if batch else (open_job, *given)
        try:
            future = self._cluster.client.submit(*call, workers=[remote.address], pure=False)
        except CancelledError:  # the payload went with its worker
            remote.futures[remote.payload] = batch
            return self._drop(remote)
        remote.futures[future] = batch
        future.add_done_callback(lambda done: self._finished.put((remote, done)))

    def _hand_out(self) -> None:
        """Submit batches in rounds, so that every worker gets its first before any gets a
        second.
        """
        remotes = self._remotes.values()
        threads = sum(remote.assignment.threads for remote in remotes)
        seconds = max(LEAST_BATCH_SECONDS, SECONDS_PER_THREAD * threads)
        while self._returned or self._next < self._stop:
            ready = (remote for remote in remotes if remote.allocation and remote.load < 1)
            remote = min(ready, key=lambda remote: remote.load, default=None)
            if not (remote and remote.allocation):
                return
            left = (self._stop - self._next) * self._job.task_operations / remote.allocation.rate
            if left < seconds * len(remotes) and not all(other.allocation for other in remotes):
                return  # too little is left to outlast another worker's start
            # They shrink near the end, so that all workers finish together.
            span = min(self._count, max(3 * (self._stop - self._next), self._count // 16))
            size = batch_size(self._job, replace(remote.allocation, workers=threads), span, seconds)
            self._submit(remote, self._take(size))

    def _take(self, size: int) -> Batch:
        tasks = self._returned.pop(0) if self._returned else None
        start, stop = (tasks.start, tasks.stop) if tasks else (self._next, self._stop)
        batch = next(cut_batches(self._job.tasks, start, stop, size))
        if not tasks:
            self._next += batch.size
        elif batch.size < len(tasks):
            self._returned.insert(0, tasks[batch.size :])
        return batch

    def _collect(self, remote: _Remote, future: Any) -> None:
        if future not in remote.futures:  # its worker was dropped
            return
        try:
            result = future.result(timeout=_TIMEOUT)
        except _LOSSES:
            return self._drop(remote)
        if isinstance(result, Raised):
            raise result.error
        if batch := remote.futures.pop(future):
            self._tally.add(batch, result)
            self._failed_starts = 0
        elif result:
            self.backends.add(result[0])
            remote.allocation = result[1]
        else:
            self._cluster.cannot_map.add(remote.address)
            self._drop(remote)
