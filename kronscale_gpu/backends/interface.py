"""What the scheduler asks of a backend."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..rings import Array
from .jobs import Job


class Batch(NamedTuple):
    """Some tasks of one item, or all tasks of several."""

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
    """Covers the flat task numbers from start to stop, cutting at multiples of `size`."""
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
class Staffing:
    """How a backend would run a job. Working it out allocates nothing."""

    workers: int
    rate: float  # operations a second, for one worker
    bytes_each: int  # of host memory
    grain: int = 1  # batches are best cut at multiples of this many tasks
    most_tasks: int | None = None  # in one batch
    details: dict[str, Any] = field(default_factory=dict)


class Cancelled(Exception):
    """A batch was abandoned because its worker was told to stop."""


class Worker(ABC):
    """Runs batches of one job, always from the same thread."""

    depth = 1  # batches that it can have under way

    @abstractmethod
    def start(self, batch: Batch) -> Callable[[], Array]:
        """Begins a batch. The returned function waits for its sums, as (items, job.width)."""

    @abstractmethod
    def cancel(self) -> None:
        """Called from another thread: abandon the batches under way soon."""

    def close(self) -> None:  # noqa: B027
        """Called from the worker's thread when it has no more to do."""


class WorkerLost(Exception):
    """A device failed. Its batches are still to be run."""


class Backend(ABC):
    name: str

    @abstractmethod
    def staff(self, job: Job, threads: int, memory: int) -> Staffing:
        """The fastest way within `memory` bytes or, if there is none, the smallest."""

    @abstractmethod
    def workers(self, job: Job, staffing: Staffing) -> list[Worker]: ...

    def after_loss(self, loss: WorkerLost) -> "Backend | None":
        """The backend that carries on, or None if the CPU must."""
        raise loss
