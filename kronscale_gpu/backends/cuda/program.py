"""How a job becomes kernel launches, and the steps that all jobs share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Self

from ...caching import cached_property
from ...rings import Array
from ..interface import BATCH_SECONDS, Batch
from .card import Stream
from .driver import DeviceArray
from .hardware import Hardware
from .source import Module

LEAST_UNROLLED = 1e8  # operations; a smaller job would not repay a module of its own
WATCHDOG_SECONDS = 0.5  # Windows resets a card whose kernel has run for 2 s
LAUNCH_SECONDS = 4e-5  # of Python's, with the buffer that a launch fills
_ENOUGH_BYTES = 1 << 29  # for a launch to outlast that; the driver takes 0.5 ms to map a gigabyte
_REDUCE_RUN = 4096  # partial sums for one block
_INSTRUCTIONS = {"complex64": 3, "complex128": 3, "montgomery": 5, "barrett": 25, "binary": 100}

Draw = Callable[..., Array]  # random elements of a shape


class Trial(NamedTuple):
    """A program whose job has its operands, and the batch to try, if that is not all."""

    program: "Program"
    batch: Batch | None = None


class Program(ABC):
    """The launches of one job. It runs any batch within `workspace` bytes, in pieces that fit."""

    header: ClassVar[str]  # of its general kernels
    # A model, by instruction counts: the share of the card's peak, by the general and by the
    # unrolled kernels, and the global bytes for an operation on one byte.
    efficiencies: ClassVar[tuple[float, float]] = (0.1, 0.1)
    traffic: ClassVar[float] = 0
    measured: ClassVar[tuple[str, ...]] = ()  # operands, whose norms the kernel `measure` takes

    def __init__(self, job: Any, hardware: Hardware, unrolls: bool = False) -> None:
        self.job, self.hardware, self.workspace = job, hardware, hardware.workspace
        self.itemsize: int = job.ring.dtype.itemsize
        self._unrolled = self.unrolled_module() if unrolls else None

    def unrolled_module(self) -> Module | None:
        """Return kernels that are compiled for this job's shape, or None if that is too large."""
        return None

    @property
    def is_unrolled(self) -> bool:
        return self._unrolled is not None

    @property
    def module(self) -> Module:
        return self._unrolled or Module(self.header, self.job.ring.kernel_name)

    def general(self) -> Self:
        return type(self)(self.job, self.hardware)

    def trials(self, draw: Draw) -> list[Trial]:
        """Return self-tests that, between them, launch every kernel of the module."""
        every = self.job.module("cuda").trials(self.job.ring, draw)
        found = [trial for trial in every if trial.program.module == self.module]
        assert found, f"{self.module} has no self-test"
        return found

    @property
    @abstractmethod
    def least_bytes(self) -> int:
        """The memory of the smallest piece. It must not depend on the operands."""

    @abstractmethod
    def resident(self) -> dict[str, Any]:
        """Return the arrays that go to a card once, by the names of the kernels' parameters."""

    @abstractmethod
    def run(self, stream: Stream, batch: Batch, totals: DeviceArray) -> None:
        """Queue the work that adds the batch's sums to `totals`."""

    @property
    def host_bytes(self) -> int:
        return 0

    @property
    def least_tasks(self) -> int:
        """The number of tasks that fill a card."""
        return 1

    @property
    def peak(self) -> float:
        """The operations a second, if the card had nothing else to do."""
        ring, hardware = self.job.ring, self.hardware
        rate = hardware.fp32 if ring.is_single else hardware.fp64
        return (hardware.integer if ring.is_exact else rate) / self.instructions

    @property
    def instructions(self) -> float:
        """The instructions of an average operation, which for most jobs is a multiply-add."""
        return _INSTRUCTIONS.get(self.job.ring.kernel_name, 1)

    @property
    def rate(self) -> float:
        return self._rate_at(self.efficiencies[self.is_unrolled])

    def _rate_at(self, efficiency: float) -> float:
        seconds = 1 / (self.peak * efficiency)
        return 1 / max(seconds, self.traffic * self.itemsize / self.hardware.bandwidth)

    @property
    def slowdown(self) -> float:
        """How many times longer than by `rate` the job takes, as it is laid out here."""
        return 1

    @property
    def batch_tasks(self) -> int:
        """The tasks of a batch. It is a power of two, so that a batch ends on whole subtrees."""
        tasks = max(self._tasks_within(BATCH_SECONDS), 1 << (self.least_tasks - 1).bit_length())
        if self.hardware.has_watchdog:
            return min(tasks, self._tasks_within(WATCHDOG_SECONDS))
        return tasks

    def _tasks_within(self, seconds: float) -> int:
        """Return the largest power of two of tasks that take no longer, or else 1."""
        tasks = max(1, int(seconds * self.rate / self.job.task_operations))
        return 1 << tasks.bit_length() - 1

    @property
    def batch_bytes(self) -> int:
        """The most memory that a batch takes."""
        tasks = min(self.batch_tasks, self.job.items * self.job.tasks)
        return max(self.least_bytes, min(self.workspace, self.least_bytes * tasks))

    def capacity(self, values: int, shares: int = 1) -> int:
        """Count the things of so many values that fit in a share of the workspace, at least one."""
        return max(1, self.workspace // (shares * max(1, values) * self.itemsize))

    def row_stride(self, name: str) -> int:
        operand = self.job.operands[name]
        return int(operand.size // len(operand)) if len(operand) > 1 else 0


def program_for(job: Any, hardware: Hardware) -> Program:
    return job.module("cuda").PROGRAM(job, hardware, job.operations >= LEAST_UNROLLED)


@lru_cache(64)
def capacities(workspace: int, levels: tuple[tuple[int, int, int], ...]) -> list[int]:
    """Choose how many nodes each level of a tree holds at once.

    A level is (its nodes, the bytes of one, the least that it should hold). Memory goes, by
    doubling, to where it saves most launches.
    """
    held = [least for *_, least in levels]
    if (spare := workspace - sum(size * least for _, size, least in levels)) < 0:
        return (
            capacities(workspace, tuple((*level[:2], 1) for level in levels))
            if max(held) > 1
            else held
        )
    while True:
        most = min(spare, _ENOUGH_BYTES)
        gains = [
            nodes / (count**2 * size) if count < nodes and count * size <= most else 0
            for (nodes, size, _), count in zip(levels, held, strict=True)
        ]
        if not any(gains):
            return held
        level = gains.index(max(gains))
        spare, held[level] = spare - held[level] * levels[level][1], 2 * held[level]


def blocks_for(count: int, each: int) -> int:
    return -(-count // each)


def pieces(units: range, size: int) -> Iterator[range]:
    """Cut a range at the multiples of `size`."""
    for start in range(units.start // size * size, units.stop, size):
        yield range(max(start, units.start), min(start + size, units.stop))


def units_of(batch: Batch, tasks: int, bits: int = 0) -> range:
    """Number the batch's units across its items, where a task has 2^bits of them."""
    first = batch.first_item * tasks + batch.first_task
    return range(first << bits, first + batch.size << bits)


def reduce_partials(
    stream: Stream,
    partials: DeviceArray,
    units: range,
    units_per_item: int,
    totals: DeviceArray,
    first_item: int = 0,
    outputs: int = 1,
    weight: int | None = None,
) -> None:
    """Add each unit's partial sums to its item's totals, which begin with `first_item`."""
    item, first = divmod(units.start, units_per_item)
    count = len(units)
    if outputs == 1 and _REDUCE_RUN < count <= units_per_item - first:  # too much for one block
        runs = blocks_for(count, _REDUCE_RUN)
        partials, many = stream.zeros(2 * runs), partials
        _launch_reduce(stream, many, range(count), _REDUCE_RUN, partials, 1, None)
        first, count, units_per_item = 0, runs, runs
    item_totals = totals[2 * outputs * (item - first_item) :]
    _launch_reduce(
        stream, partials, range(first, first + count), units_per_item, item_totals, outputs, weight
    )


def _launch_reduce(
    stream: Stream,
    partials: DeviceArray,
    units: range,
    units_per_item: int,
    totals: DeviceArray,
    outputs: int,
    weight: int | None,
) -> None:
    threads = 256 if min(len(units), units_per_item) > 128 else 32
    stream.launch(
        "reduce",
        blocks_for(units.stop, units_per_item) * outputs,
        threads,
        16 * stream.ring.dtype.itemsize,
        constants_stride=4 if stream.resident["constants"].size > 4 else 0,
        partials=partials,
        first=units.start,
        end=units.stop,
        units_per_item=units_per_item,
        outputs=outputs,
        weights=None if weight is None else stream.resident["weights"],
        weight=weight or 0,
        totals=totals,
    )


def level_sizes(leaves: range, bits: Sequence[int]) -> list[int]:
    """Count the nodes above these leaves on each level. A level adds `bits` to a node's number."""
    belows = (sum(bits[level + 1 :]) for level in range(len(bits)))
    return [(leaves.stop - 1 >> below) - (leaves.start >> below) + 1 for below in belows]


def walk_tree(
    leaves: range,
    levels: Sequence[tuple[int, int]],
    expand: Callable[[int, Any, range, range], Any],
    finish: Callable[[Any, range], None],
    roots: tuple[Any, range],
    level: int = 0,
    leave: Callable[[int, Any, range, Any, range], None] | None = None,
) -> None:
    """Visit a tree breadth first within pieces, and depth first across them.

    A level is (the bits that it adds to a node's number, the nodes that it can hold).
    expand(level, the parents' buffers, the parents, nodes) makes those nodes' buffers, and
    finish(buffers, nodes) takes the leaves. When all below a piece is done, it is passed to
    leave(level, the parents' buffers, the parents, its buffers, its nodes).
    """
    buffers, stored = roots
    if level == len(levels):
        return finish(buffers, stored)
    (bits, capacity), below = levels[level], sum(bits for bits, _ in levels[level + 1 :])
    first = max(stored.start << bits, leaves.start >> below)
    end = min(stored.stop << bits, (leaves.stop - 1 >> below) + 1)
    for nodes in pieces(range(first, end), capacity):
        piece = expand(level, buffers, stored, nodes), nodes
        walk_tree(leaves, levels, expand, finish, piece, level + 1, leave)
        if leave:
            leave(level, buffers, stored, *piece)
        del piece  # before the next is allocated


class FieldProgram(Program):
    """A program whose kernels take the job's fields as parameters, as the native ones do."""

    @cached_property
    def fields(self) -> dict[str, Any]:
        return self.job.fields()

    def resident(self) -> dict[str, Any]:
        return {name: value for name, value in self.fields.items() if hasattr(value, "dtype")}

    @cached_property
    def integers(self) -> dict[str, int]:
        return {name: value for name, value in self.fields.items() if isinstance(value, int)}
