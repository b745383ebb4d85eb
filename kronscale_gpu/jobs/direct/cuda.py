"""The direct route on a GPU: passes of up to five elements, then leaves in shared memory."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from ...backends.cuda.card import Stream
from ...backends.cuda.driver import DeviceArray
from ...backends.cuda.hardware import SMALL
from ...backends.cuda.program import (
    LAUNCH_SECONDS,
    Draw,
    Program,
    Trial,
    blocks_for,
    capacities,
    level_sizes,
    reduce_partials,
    units_of,
    walk_tree,
)
from ...backends.interface import BATCH_SECONDS, Batch
from ...caching import cached_property
from ...rings import Ring
from .card_passes import Passes, best_passes, moved_values
from .card_tables import leaf_points, tables_of
from .job import DirectJob, table_sizes

PASS_THREADS = 256
_BANDWIDTH_SHARE = 0.65  # of the nominal rate, that the kernels reach on an H100
_PIECE_LAUNCHES = 4  # for each piece of a level
_GROUP_BITS = 5  # so many folded elements always leave enough batches

Side = tuple[DeviceArray, int]  # its tables, and the stride from one node's to the next


class DirectProgram(Program):
    job: DirectJob
    header, efficiencies, traffic = "direct/cuda.cuh", (0.15, 0.15), 0.4
    measured = ("x", "y", "z")
    dense_tables = 1  # of a leaf, in shared memory

    @cached_property
    def bits(self) -> int:
        """The elements of a leaf, whose dense table fills most of a block's shared memory."""
        fits = self.dense_tables * self.itemsize << 12 <= self.hardware.most_shared_bytes
        return min(self.job.leaf_bits, 12 if fits and self.itemsize <= 8 else 9)

    @property
    def most_expanded(self) -> int:
        """The elements that a pass can expand, as in kernels/direct/tables.cuh."""
        return 4 if self.itemsize > 8 else 5

    @property
    def instructions(self) -> float:
        """All are sums, but for the two products of each point. Exact ones go word by word."""
        job = self.job
        a_sum = self.itemsize / 4 if job.ring.is_exact else 1 + (job.ring.dtype.kind == "c")
        return a_sum + 2 * super().instructions * 2**job.leaf_bits / job.task_operations

    @property
    def _table_bytes(self) -> int:
        return self.workspace

    @cached_property
    def passes(self) -> Passes:
        job, top = self.job, self.job.elements - self.bits
        # A group of the first pass should not take much longer than a batch.
        points = BATCH_SECONDS * self.rate / job.task_operations * 2**job.leaf_bits
        least = max(job.signs, min(job.elements - int(points).bit_length() + 1, _GROUP_BITS, top))
        room = self._table_bytes // self.itemsize
        return best_passes(job.n, job.signs, self.bits, least, self.most_expanded, room)

    @property
    def slowdown(self) -> float:
        """The passes take as long as their traffic or, in little memory, as their launches."""
        job = self.job
        moving = job.items * self.moved_values * self.itemsize / self.hardware.bandwidth
        leaves = range(job.items * job.tasks << job.leaf_bits - self.bits)
        sizes = level_sizes(leaves, self._level_bits)
        pieces = sum(size / held for size, held in zip(sizes, self._held(leaves), strict=True))
        seconds = max(moving / _BANDWIDTH_SHARE, _PIECE_LAUNCHES * pieces * LAUNCH_SECONDS)
        return max(1, seconds * self.rate / max(1, job.operations))

    @property
    def moved_values(self) -> float:
        return moved_values(self.job.n, self.job.signs, self.passes)

    def _node_bytes(self, elements: int) -> int:
        return (sum(table_sizes(self.job.n, elements)) + 2) * self.itemsize

    @property
    def least_bytes(self) -> int:
        return sum(self._node_bytes(left) for *_, left in self.passes)

    @property
    def least_tasks(self) -> int:
        """The tasks of one whole group of the first pass."""
        return 1 << max(0, sum(self.passes[0][1:]) - self.job.leaf_bits) if self.passes else 1

    @cached_property
    def _level_bits(self) -> list[int]:
        """The bits that each pass adds to a node's number. With signs, the top element is fixed."""
        return [
            folded + expanded - (self.job.signs and not level)
            for level, (folded, expanded, _) in enumerate(self.passes)
        ]

    def _needs(self, leaves: range) -> tuple[tuple[int, int, int], ...]:
        levels = zip(level_sizes(leaves, self._level_bits), self.passes, strict=True)
        return tuple(
            (count, self._node_bytes(left), 2**expanded) for count, (_, expanded, left) in levels
        )

    def _held(self, leaves: range) -> list[int]:
        return capacities(self.workspace, self._needs(leaves))

    def resident(self) -> dict[str, Any]:
        passes = tuple(self.passes)
        return self.job.operands | tables_of(self.job.counts, self.bits, passes, self.most_expanded)

    def run(self, stream: Stream, batch: Batch, totals: DeviceArray) -> None:
        def finish(tables: DeviceArray | None, nodes: range) -> None:
            partials = stream.empty(2 * len(nodes))
            self._launch_leaves(stream, "direct_leaf", tables, nodes, partials=partials)
            reduce_partials(stream, partials, nodes, self._item_leaves, totals, batch.first_item)

        self._walk(stream, batch, finish)

    @property
    def _item_leaves(self) -> int:
        return self.job.tasks << self.job.leaf_bits - self.bits

    def _walk(self, stream: Stream, batch: Batch, finish: Callable[..., None], **more: Any) -> None:
        leaves = units_of(batch, self.job.tasks, self.job.leaf_bits - self.bits)
        levels = list(zip(self._level_bits, self._held(leaves), strict=True))
        roots = None, range(batch.first_item, batch.end_item)
        walk_tree(leaves, levels, partial(self._expand, stream), finish, roots, **more)

    def _side(
        self, stream: Stream, side: int, tables: DeviceArray | None, left: int, nodes: range
    ) -> Side:
        """Return one side of the nodes' tables. Those of the roots are the inputs."""
        if tables is None:
            stride = self.row_stride(name := "xyz"[side])
            return stream.resident[name][nodes.start * stride :], stride
        sizes = table_sizes(self.job.n, left)
        return tables[sum(sizes[:side]) :], sum(sizes)

    def _side_arguments(
        self, stream: Stream, level: int, children: DeviceArray, nodes: range
    ) -> Iterator[tuple[int, dict[str, Any]]]:
        """Yield the first side of each launch of a pass, with what its transpose takes too."""
        job, (_, expanded, left) = self.job, self.passes[level]
        sizes = table_sizes(job.n, left)
        # Like sides share a launch. But x can begin while y is still on its way to the card.
        together = 3 if level and len(set(job.counts)) == 1 else 1
        for side in range(0, 3, together):
            tables = {
                name: stream.resident[f"{name} {job.counts[side]} {level}"]
                for name in ("degree_starts", "round_starts", "streams")
            }
            yield (
                side,
                tables
                | {
                    "sides": together,
                    "children": children[sum(sizes[:side]) :],
                    "child_size": sizes[side],
                    "node_size": sum(sizes),
                    "chunk_bits": (blocks_for(sizes[side], PASS_THREADS) - 1).bit_length(),
                    "expanded": expanded,
                    "node_bits": self._level_bits[level],
                    "signs": job.signs,
                    "first": nodes.start,
                    "end": nodes.stop,
                },
            )

    def _expand(
        self, stream: Stream, level: int, tables: DeviceArray | None, parents: range, nodes: range
    ) -> DeviceArray:
        _, expanded, left = one_pass = self.passes[level]
        children = stream.empty(len(nodes) * sum(table_sizes(self.job.n, left)))
        groups = (nodes[-1] >> expanded) - (nodes[0] >> expanded) + 1
        for first, given in self._side_arguments(stream, level, children, nodes):
            numbers = range(first, first + given["sides"])
            sides = [self._side(stream, side, tables, sum(one_pass), parents) for side in numbers]
            given |= _named((3 * sides)[:3]) | {"first_parent": parents.start}
            stream.launch("direct_pass", groups << given["chunk_bits"], PASS_THREADS, **given)
        return children

    def _launch_leaves(
        self, stream: Stream, kernel: str, tables: DeviceArray | None, nodes: range, **more: Any
    ) -> None:
        threads, sizes = max(32, leaf_points(self.bits) // 8), table_sizes(self.job.n, self.bits)
        stream.launch(
            kernel,
            len(nodes),
            threads,
            self.dense_tables * 8 * threads * self.itemsize,
            **_named([self._side(stream, side, tables, self.bits, nodes) for side in range(3)]),
            **dict(zip(("x_size", "y_size", "z_size"), sizes, strict=True)),
            bits=self.bits,
            signs=self.job.signs,
            nodes_per_item=self._item_leaves,
            first=nodes.start,
            end=nodes.stop,
            **more,
        )


def _named(sides: list[Side]) -> dict[str, Any]:
    """Name the sides as the kernels' arguments."""
    tables, strides = zip(*sides, strict=True)
    names = "x", "y", "z", "x_stride", "y_stride", "z_stride"
    return dict(zip(names, tables + strides, strict=True))


def trials(
    ring: Ring,
    draw: Draw,
    job_type: type[DirectJob] = DirectJob,
    program_type: type[DirectProgram] = DirectProgram,
) -> Iterator[Trial]:
    even = job_type(ring=ring, items=2, n=3).bind(x=draw(2, 84), y=draw(1, 84), z=draw(2, 84))
    uneven = job_type(ring=ring, n=(1, 5, 3)).bind(x=draw(1, 9), y=draw(1, 126), z=draw(1, 84))
    yield Trial(program_type(even, SMALL))
    for job, passes in (
        (even, [(1, 1, 7), (0, 3, 4)]),
        (even, [(6, 1, 2)]),
        (uneven, [(1, 4, 4)]),
    ):
        program = program_type(job, SMALL)
        program.bits, program.passes = passes[-1][2], passes
        yield Trial(program)


PROGRAM = DirectProgram
