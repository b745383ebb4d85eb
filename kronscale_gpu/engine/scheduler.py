"""Cutting a job into batches, and streaming them to workers."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from queue import Empty, SimpleQueue

from ..backends.interface import BATCH_SECONDS, Allocation, Batch, Cancelled, Worker
from ..backends.job import Job
from ..rings import Array
from .tally import Tally

TICK_SECONDS = 0.1


def batch_size(
    job: Job, allocation: Allocation, count: int, seconds: float = BATCH_SECONDS, turns: float = 8
) -> int:
    """Choose the tasks in a batch from the cost model and not the clock, so that runs repeat.

    Each worker gets at least so many `turns`, which keeps unequal ones busy to the end.
    """
    by_time = seconds * allocation.rate / job.task_operations
    by_share = count if allocation.workers == 1 else count / (turns * allocation.workers)
    size = max(1, int(min(by_time, by_share)) // allocation.grain) * allocation.grain
    return min(size, allocation.most_tasks or size)


class BatchQueue:
    """The batches that are left. All workers share it, so that a faster one simply takes more."""

    def __init__(self, batches: Iterator[Batch]) -> None:
        self._batches = batches
        self._returned: list[Batch] = []
        self._lock = threading.Lock()

    def take(self) -> Batch | None:
        with self._lock:
            return self._returned.pop(0) if self._returned else next(self._batches, None)

    def give_back(self, batches: Sequence[Batch]) -> None:
        with self._lock:
            self._returned = sorted([*self._returned, *batches])


def drain(worker: Worker, queue: BatchQueue, tally: Tally, stop: threading.Event) -> None:
    """Run batches until none is left. Those that are not finished go back to the queue."""
    taken: deque[Batch] = deque()
    waits: deque[Callable[[], Array]] = deque()
    try:
        while not stop.is_set():
            if len(taken) < worker.depth and (batch := queue.take()):
                taken.append(batch)
                waits.append(worker.start(batch))
            elif taken:
                sums = waits.popleft()()
                tally.add(taken.popleft(), sums)
            else:
                break
    finally:
        queue.give_back(taken)
        worker.close()


def stream(
    workers: Sequence[Worker], queue: BatchQueue, tally: Tally, tick: Callable[[], None]
) -> None:
    stop = threading.Event()

    def halt() -> None:
        stop.set()
        for worker in workers:
            worker.cancel()

    in_threads([partial(drain, worker, queue, tally, stop) for worker in workers], halt, tick)


def in_threads(
    duties: Sequence[Callable[[], None]], halt: Callable[[], None], tick: Callable[[], None]
) -> None:
    """Run each duty on a thread of its own. The caller's stays free for `tick` and for Ctrl-C.

    Ctrl-C can land anywhere here. So the threads are daemons, which cannot keep the program from
    ending, and they report through a queue whose methods cannot be interrupted halfway.
    """
    failures: list[BaseException] = []
    finished = SimpleQueue[None]()

    def work(duty: Callable[[], None]) -> None:
        try:
            duty()
        except Cancelled:
            pass
        except BaseException as failure:
            failures.append(failure)
            halt()
        finally:
            finished.put(None)

    threads = [
        threading.Thread(target=work, args=(duty,), name="kronscale", daemon=True)
        for duty in duties
    ]
    try:
        for thread in threads:
            thread.start()
        running = len(threads)
        while running:
            try:
                finished.get(timeout=TICK_SECONDS)
                running -= 1
            except Empty:
                tick()
    finally:
        halt()
        for thread in threads:
            if thread.is_alive():
                thread.join()
    if failures:
        raise failures[0]
