"""Streaming a job's batches to the workers of a Dask cluster.

Every batch is pinned to one worker, and only this process adds up results. So a lost worker's
batches are simply sent again, and none can count twice.
"""

import queue
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from distributed import KilledWorker

from ..backends.interface import Batch, Staffing, cut_batches
from ..backends.jobs import Job
from ..errors import BackendError
from .options import Settings
from .parcel import Parcel, open_parcel, run_batch
from .scheduler import TICK_SECONDS, batch_size
from .tally import Tally

LEAST_BATCH_SECONDS = 3.0  # by the cost model; Dask spends some 15 ms on each batch
SECONDS_PER_THREAD = 0.1  # batches grow with the cluster, so that the scheduler sees 10 a second
ROLL_CALL_SECONDS = 1.0
MOST_LOSSES = 5  # of one batch, which must then be what kills its workers
_PATIENCE = 10  # seconds, for a worker that may have died to answer
_LOSSES = (CancelledError, KilledWorker, OSError)  # timeouts are OSErrors too


@dataclass
class _Post:
    """One worker."""

    address: str
    threads: int
    parcel: Any  # a future
    staffing: Staffing | None = None  # known once it has opened the parcel
    futures: dict[Any, Batch | None] = field(default_factory=dict)


class ClusterStream:
    def __init__(self, job: Job, settings: Settings, tally: Tally, stop: int) -> None:
        self._job, self._client, self._tally = job, settings.client, tally
        self._parcel = cache(lambda by_path: Parcel(job, settings, by_path))
        self._next, self._stop, self._count = tally.position, stop, stop - tally.position
        self._posts: dict[str, _Post] = {}
        self._returned: list[range] = []  # of task numbers
        self._losses: Counter[int] = Counter()
        self._finished: queue.SimpleQueue[tuple[_Post, Any]] = queue.SimpleQueue()
        self.backends: set[str] = set()

    def run(self, tick: Callable[[], None]) -> None:
        called_at = -ROLL_CALL_SECONDS
        try:
            while self._tally.position < self._stop:
                if time.monotonic() - called_at >= ROLL_CALL_SECONDS:
                    self._roll_call()
                    called_at = time.monotonic()
                self._hand_out()
                with suppress(queue.Empty):
                    self._collect(*self._finished.get(timeout=TICK_SECONDS))
                tick()
        finally:
            for post in self._posts.values():
                self._release(post)

    def _roll_call(self) -> None:
        if self._client.status in ("closing", "closed"):
            raise BackendError("the Dask client has lost its scheduler; connect again and resume")
        present = self._client.nthreads()
        for address in self._posts.keys() - present.keys():
            self._dismiss(self._posts[address])
        for address in present.keys() - self._posts.keys():
            self._hire(address, present[address], by_path=True)

    def _hire(self, address: str, threads: int, by_path: bool) -> None:
        parcels = [self._parcel(by_path)]
        try:
            (sent,) = self._client.scatter(parcels, [address], hash=False, timeout=_PATIENCE)
        except (*_LOSSES, KeyError):  # it has gone already
            return
        self._posts[address] = post = _Post(address, threads, sent)
        self._submit(post, None)

    def _submit(self, post: _Post, batch: Batch | None) -> None:
        call = (
            (run_batch, post.parcel, post.threads, batch)
            if batch
            else (open_parcel, post.parcel, post.threads)
        )
        try:
            future = self._client.submit(*call, workers=[post.address], pure=False)
        except CancelledError:  # the parcel went with its worker
            post.futures[post.parcel] = batch
            return self._dismiss(post)
        post.futures[future] = batch
        future.add_done_callback(lambda done: self._finished.put((post, done)))

    def _hand_out(self) -> None:
        """In rounds, so that every worker gets its first batch before any gets a second."""
        threads = sum(post.threads for post in self._posts.values())
        seconds = max(LEAST_BATCH_SECONDS, SECONDS_PER_THREAD * threads)
        while self._returned or self._next < self._stop:
            ready = (p for p in self._posts.values() if p.staffing and len(p.futures) <= p.threads)
            post = min(ready, key=lambda post: len(post.futures) / post.threads, default=None)
            is_opening = any(not other.staffing for other in self._posts.values())
            if not (post and post.staffing) or (is_opening and self._is_ending(post, seconds)):
                return
            # They shrink near the end, so that all workers finish together.
            span = min(self._count, max(3 * (self._stop - self._next), self._count // 16))
            size = batch_size(self._job, replace(post.staffing, workers=threads), span, seconds)
            self._submit(post, self._take(size))

    def _is_ending(self, post: _Post, seconds: float) -> bool:
        """Whether what is left is too little to outlast another worker's start."""
        assert post.staffing
        left = (self._stop - self._next) * self._job.task_operations / post.staffing.rate
        return left < seconds * len(self._posts)

    def _take(self, size: int) -> Batch:
        tasks = self._returned.pop(0) if self._returned else None
        start, stop = (tasks.start, tasks.stop) if tasks else (self._next, self._stop)
        batch = next(cut_batches(self._job.tasks, start, stop, size))
        if not tasks:
            self._next += batch.size
        elif batch.size < len(tasks):
            self._returned.insert(0, tasks[batch.size :])
        return batch

    def _collect(self, post: _Post, future: Any) -> None:
        if future not in post.futures:  # its worker was dismissed
            return
        try:
            result = future.result(timeout=_PATIENCE)
        except _LOSSES:
            return self._dismiss(post)
        if batch := post.futures.pop(future):
            self._tally.add(batch, result)
        elif result:
            self.backends.add(result[0])
            post.staffing = result[1]
        else:
            self._dismiss(post)
            self._hire(post.address, post.threads, by_path=False)

    def _dismiss(self, post: _Post) -> None:
        """If the worker still lives, the next roll call hires it again."""
        del self._posts[post.address]
        batches = list(post.futures.values())
        self._release(post)
        for batch in filter(None, batches):
            first = batch.first_item * self._job.tasks + batch.first_task
            self._returned.append(range(first, first + batch.size))
            self._losses[first] += 1
            if self._losses[first] > MOST_LOSSES:
                raise BackendError(
                    f"one batch was lost with {MOST_LOSSES} workers in turn; see their logs, and "
                    "set memory= below their memory limit"
                )
        self._returned.sort(key=lambda tasks: tasks.start)

    def _release(self, post: _Post) -> None:
        for future in (*post.futures, post.parcel):
            future.release()
        post.futures.clear()
