"""How a job becomes kernel launches, and the steps that all jobs share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

from ..interface import Batch
from .driver import DeviceArray, Lane

SHARED_BYTES = 48 * 1024  # every card gives a block this much without being asked
_REDUCE_RUN = 4096  # partial sums for one block


class Program(ABC):
    """Runs any batch within about `workspace` bytes, by cutting it into pieces that fit."""

    def __init__(self, job: Any, workspace: int) -> None:
        self.job, self.workspace = job, workspace
        self.itemsize: int = job.ring.dtype.itemsize

    @property
    @abstractmethod
    def least_bytes(self) -> int:
        """What the smallest piece needs. It must not depend on the operands."""

    @abstractmethod
    def resident(self) -> dict[str, Any]:
        """The arrays that go to a card once, by the names of the kernels' parameters."""

    @abstractmethod
    def run(self, lane: Lane, batch: Batch, totals: DeviceArray) -> None:
        """Queues the work that adds the batch's sums to `totals`."""

    def capacity(self, values: int, shares: int = 1) -> int:
        """How many things of so many values fit in a share of the workspace; at least one."""
        return max(1, self.workspace // (shares * max(1, values) * self.itemsize))

    def row_stride(self, name: str) -> int:
        operand = self.job.operands[name]
        return int(operand.size // len(operand)) if len(operand) > 1 else 0


def blocks_for(count: int, each: int) -> int:
    return -(-count // each)


def pieces(units: range, size: int) -> Iterator[range]:
    """Cuts at the multiples of `size`."""
    for start in range(units.start // size * size, units.stop, size):
        yield range(max(start, units.start), min(start + size, units.stop))


def units_of(batch: Batch, tasks: int, bits: int = 0) -> range:
    """The batch's units, numbered across the items, when a task has 2^bits of them."""
    first = batch.first_item * tasks + batch.first_task
    return range(first << bits, first + batch.size << bits)


def reduce_partials(
    lane: Lane,
    partials: DeviceArray,
    units: range,
    units_per_item: int,
    totals: DeviceArray,
    first_item: int = 0,
    outputs: int = 1,
    weight: int | None = None,
) -> None:
    """Adds each unit's partial sums to its item's totals, which begin with `first_item`."""
    item, first = divmod(units.start, units_per_item)
    count = len(units)
    if outputs == 1 and _REDUCE_RUN < count <= units_per_item - first:  # too much for one block
        runs = blocks_for(count, _REDUCE_RUN)
        partials, many = lane.zeros(2 * runs), partials
        _launch_reduce(lane, many, range(count), _REDUCE_RUN, partials, 1, None)
        first, count, units_per_item = 0, runs, runs
    own = totals[2 * outputs * (item - first_item) :]
    _launch_reduce(
        lane, partials, range(first, first + count), units_per_item, own, outputs, weight
    )


def _launch_reduce(
    lane: Lane,
    partials: DeviceArray,
    units: range,
    units_per_item: int,
    totals: DeviceArray,
    outputs: int,
    weight: int | None,
) -> None:
    threads = 256 if min(len(units), units_per_item) > 128 else 32
    lane.launch(
        "reduce",
        blocks_for(units.stop, units_per_item) * outputs,
        threads,
        16 * lane.ring.dtype.itemsize,
        constants_stride=4 * (lane.resident["constants"].size > 4),
        partials=partials,
        first=units.start,
        end=units.stop,
        units_per_item=units_per_item,
        outputs=outputs,
        weights=None if weight is None else lane.resident["weights"],
        weight=weight or 0,
        totals=totals,
    )


def walk_tree(
    leaves: range,
    levels: Sequence[tuple[int, int]],
    expand: Callable[[int, Any, range, range], Any],
    finish: Callable[[Any, range], None],
    roots: tuple[Any, range],
    level: int = 0,
) -> None:
    """Breadth first within pieces, and depth first across them.

    A level is (the bits that it adds to a node's number, the nodes that it can hold).
    expand(level, the parents' buffers, the parents, nodes) makes those nodes' buffers, and
    finish(buffers, nodes) takes the leaves.
    """
    buffers, stored = roots
    if level == len(levels):
        return finish(buffers, stored)
    (bits, capacity), below = levels[level], sum(bits for bits, _ in levels[level + 1 :])
    first = max(stored.start << bits, leaves.start >> below)
    end = min(stored.stop << bits, (leaves.stop - 1 >> below) + 1)
    for nodes in pieces(range(first, end), 1 << capacity.bit_length() - 1):
        walk_tree(
            leaves,
            levels,
            expand,
            finish,
            (expand(level, buffers, stored, nodes), nodes),
            level + 1,
        )


class FieldProgram(Program):
    """Its kernel's parameters are the job's fields, as for the native backend."""

    @cached_property
    def fields(self) -> dict[str, Any]:
        return self.job.fields()

    def resident(self) -> dict[str, Any]:
        return {name: value for name, value in self.fields.items() if hasattr(value, "dtype")}

    @cached_property
    def integers(self) -> dict[str, int]:
        return {name: value for name, value in self.fields.items() if isinstance(value, int)}
