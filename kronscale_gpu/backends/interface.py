"""What the scheduler asks of a backend."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

from ..rings import Array
from .job import Job
from .speeds import PriceList

BATCH_SECONDS = 0.05  # long enough to hide Python's share, which is some 50 microseconds


class Batch(NamedTuple):
    """A unit of scheduling: some tasks of one item, or all tasks of several."""

    first_item: int
    end_item: int
    first_task: int
    end_task: int

    @property
    def items(self) -> int:
        return self.end_item - self.first_item

    @property
    def size(self) -> int:
        return self.items * (self.end_task - self.first_task)


def cut_batches(tasks: int, start: int, stop: int, size: int) -> Iterator[Batch]:
    """Cover the flat task numbers from `start` to `stop`, cutting at the multiples of `size`."""
    while start < stop:
        item, task = divmod(start, tasks)
        if task == 0 and (whole := min(size, stop - start) // tasks):
            batch = Batch(item, item + whole, 0, tasks)
        else:
            end = min(tasks, (task // size + 1) * size, task + stop - start)
            batch = Batch(item, item + 1, task, end)
        yield batch
        start += batch.size


@dataclass(frozen=True)
class Allocation:
    """The way in which a backend would run a job. Working it out allocates nothing."""

    workers: int
    rate: float  # operations a second, for one worker
    host_bytes: int  # for all workers together
    grain: int = 1  # batches are best cut at multiples of this many tasks
    most_tasks: int | None = None  # in one batch
    details: Any = None  # the backend's own
    card_bytes: int = 0  # on each GPU
    start_seconds: float = 0  # to compile, and to send the inputs
    slowdown: float = 1  # for want of memory, which `rate` has counted
    note: str = ""  # for the plan's description


class Cancelled(Exception):
    """A batch was abandoned because its worker was told to stop."""


class Worker(ABC):
    """A runner of one job's batches, which is always called from the same thread."""

    depth = 1  # batches that it can have under way
    # The norm and the largest part of each row of some operands, if the worker has found them.
    row_sizes: Mapping[str, Array] = MappingProxyType({})

    @abstractmethod
    def start(self, batch: Batch) -> Callable[[], Array]:
        """Begin a batch. The returned function waits for its sums, as (items, job.width)."""

    @abstractmethod
    def cancel(self) -> None:
        """Abandon the running batches soon. This is called from another thread."""

    def close(self) -> None:  # noqa: B027
        """Free the worker's resources. This is called from its own thread."""


class WorkerLost(Exception):
    """A device failed. Its batches are still to be run."""


class Inbox:
    """The place where a team keeps operands that come and go. A CPU reads them where they are."""

    is_remote = False  # so that the next operands can be brought while the last are in use

    def receive(self, arrays: Sequence[Array]) -> Sequence[Any]:
        """Return the arrays where the team reads them. They last until the call after the next."""
        return arrays

    def close(self) -> None:
        """Free the inbox's memory."""


class Teams(NamedTuple):
    """Parts of a backend, each of which runs whole jobs by itself: cards, or sets of threads."""

    members: Sequence["Backend"]
    threads: int  # of each
    card_bytes: int = 0  # that each may use, if they are cards
    bus_rate: float = math.inf  # bytes a second, to each


class Backend(ABC):
    name: str

    @abstractmethod
    def allocate(self, job: Job, threads: int, memory: int) -> Allocation:
        """Return the fastest way within `memory` bytes or, if there is none, the smallest."""

    @abstractmethod
    def workers(self, job: Job, allocation: Allocation) -> list[Worker]: ...

    def slowness(self, job: Job, allocation: Allocation, measured: PriceList) -> float:
        """Return the time at the prices that were measured here, over that at the fixed ones."""
        return 1

    def teams(self, threads: int) -> list[Teams]:
        """List the ways to run several jobs side by side."""
        return [Teams([self], threads)]

    def inbox(self, entries: int, dtype: Any) -> Inbox:
        """Return a team's inbox for operands of so many entries in all."""
        return Inbox()

    def capacity(self, memory: int) -> int:
        """Return how many of `memory` bytes one worker could have."""
        return memory

    def release(self) -> None:  # noqa: B027
        """Give back the memory that was kept during a run."""

    def after_loss(self, loss: WorkerLost) -> "Backend | None":
        """Return the backend that carries on, or None if the CPU must."""
        raise loss
