"""The tree on a GPU: breadth first within the workspace, and depth first across it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...backends.cuda.card import Stream
from ...backends.cuda.driver import DeviceArray
from ...backends.cuda.hardware import SMALL
from ...backends.cuda.program import (
    Draw,
    FieldProgram,
    Trial,
    blocks_for,
    capacities,
    reduce_partials,
    units_of,
)
from ...backends.interface import Batch
from ...caching import cached_property
from ...rings import Array, Ring
from ..colex import Sizes, binomial_table, splits_of
from .job import TreeJob
from .leaves import lengths_of
from .siblings import MOST_SIBLINGS, chunks_of
from .tree import Block, SparseTerms, Tree
from .warps import Room, WarpRuns, room_for, warp_runs

_THREADS = 128  # as in kernels/tree/cuda.cuh
_RESERVED = 1024  # bytes of shared memory, that CUDA adds for each block
_MOST_TURNS = 8  # of sibling leaves, that one block takes
_PIECE = 4096  # entries of a table, for one block
_NODE_WORDS = 12  # sizeof(Node) / 8


class TreeProgram(FieldProgram):
    job: TreeJob
    header, efficiencies = "tree/cuda.cuh", (0.18, 0.18)
    measured = ("x", "y", "z")

    @cached_property
    def _descendants(self) -> list[Array]:
        return [self.job.tree.descendants(level) for level in range(len(self.job.tree.blocks) + 1)]

    @cached_property
    def _node_bytes(self) -> list[int]:
        """The bytes of one child of each block. A leaf's tables are only ever in shared memory."""
        sizes = [*self.job.tree.buffer_sizes[:-1], 2]
        return [8 * _NODE_WORDS + (size + 1) * self.itemsize for size in sizes]

    @property
    def least_bytes(self) -> int:
        return sum(self._node_bytes)

    def _count(self, level: int) -> int:
        return int(self._descendants[level][0][self.job.tree.root[:2]])

    @property
    def least_tasks(self) -> int:
        return 16 * MOST_SIBLINGS * self.hardware.multiprocessors

    @property
    def unrolled(self) -> int:
        """The elements of a leaf that kernels/tree/cuda.cuh unrolls in this ring."""
        return 5 if self.itemsize > 8 else 3 if self.job.ring.dtype == np.uint64 else 6

    @property
    def _leaf_layout(self) -> tuple[int, Sizes, int, int]:
        return self.job.tree.leaf, self.job.tree.n, self.unrolled, self.itemsize

    @cached_property
    def room(self) -> Room:
        """The leaves that a block takes together: as many as fit, and as a split can have.

        With two blocks on a multiprocessor, one adds up its leaves while the other loads.
        """
        count = min(MOST_SIBLINGS, 1 << int(self.job.tree.blocks[-1].ranks.max() - 1).bit_length())
        most = self.hardware.most_shared_bytes
        while True:
            room = room_for(*self._leaf_layout, count, (most - _RESERVED) // 2)
            if count == 1 or room.bytes <= most:
                return room
            count //= 2

    @property
    def siblings(self) -> int:
        return self.room.siblings

    @property
    def _warps(self) -> int:
        """The warps of a block. Those that fit on a multiprocessor together have 16."""
        if self.job.tree.leaf <= 6:
            return 1
        blocks = (self.hardware.most_shared_bytes + _RESERVED) // (self.room.bytes + _RESERVED)
        return 4 if blocks >= 4 else 8 if blocks >= 2 else 16

    @property
    def runs(self) -> WarpRuns:
        return warp_runs(*self._leaf_layout, 32 // self.siblings, self._warps)

    @property
    def busy_share(self) -> float:
        """The share of the lanes that have a leaf, as the last block's ranks allow."""
        ranks = self.job.tree.blocks[-1].ranks
        return float(ranks.sum() / (self.siblings * -(-ranks // self.siblings)).sum())

    @property
    def slowdown(self) -> float:
        """Idle lanes take time, and fewer siblings share fewer loads and meet in the banks."""
        return (MOST_SIBLINGS / self.siblings) ** 0.5 / self.busy_share

    def resident(self) -> dict[str, Any]:
        job = self.job
        chunks = chunks_of(job.tree, self.siblings).tables(job.ring, job.operands["entries"])
        descendants = {
            f"descendants {level}": table for level, table in enumerate(self._descendants)
        }
        tables = self.runs._asdict() | chunks | descendants | {"binomials": binomial_table()}
        return {
            name: array for name, array in super().resident().items() if name != "entries"
        } | tables

    def _first_under(self, node: int, level: int, other: int) -> int:
        """Return the number of a node's first descendant on another level, or of its ancestor
        there.
        """
        tree, (item, rank) = self.job.tree, divmod(node, self._count(level))
        counts, found = np.array(tree.root), item * self._count(other)
        for above, block in enumerate(tree.blocks[: min(level, other)], 1):
            is_open = (block.splits <= counts).all(1)
            rest, ranks = counts - block.splits[is_open], block.ranks[is_open]
            at_level, others = (
                self._descendants[i][above][rest[:, 0], rest[:, 1]] for i in (level, other)
            )
            split = int(np.searchsorted(np.cumsum(at_level * ranks), rank, "right"))
            term, rank = divmod(rank - int(at_level[:split] @ ranks[:split]), int(at_level[split]))
            found += int(others[:split] @ ranks[:split]) + term * int(others[split])
            counts = rest[split]
        return found

    def run(self, stream: Stream, batch: Batch, totals: DeviceArray) -> None:
        leaves, depth = units_of(batch, self.job.tasks), len(self.job.tree.blocks)
        spans = [
            range(
                self._first_under(leaves[0], depth, level),
                self._first_under(leaves[-1], depth, level) + 1,
            )
            for level in range(1, depth + 1)
        ]
        needs = tuple(
            (len(span), size, 1) for span, size in zip(spans, self._node_bytes, strict=True)
        )
        levels = list(zip(spans, capacities(self.workspace, needs), strict=True))

        def finish(nodes: range, made: Any) -> None:
            partials = self._multiply(stream, nodes, *made[:2])
            reduce_partials(stream, partials, nodes, self.job.tasks, totals, batch.first_item)

        self._descend(
            stream, levels, finish, 1, range(batch.first_item, batch.end_item), (None, None)
        )

    def _descend(
        self,
        stream: Stream,
        levels: list[tuple[range, int]],
        finish: Callable[[range, Any], None],
        level: int,
        parents: range,
        buffers: tuple[Any, ...],
    ) -> None:
        """Visit the descendants of `parents`. `levels` has the batch's nodes, and how many fit."""
        span, size = levels[level - 1]
        first = max(span.start, self._first_under(parents.start, level - 1, level))
        end = min(span.stop, self._first_under(parents.stop, level - 1, level))
        for start in range(first, end, size):
            nodes = range(start, min(start + size, end))
            made = self._gather(stream, level, nodes, parents.start, buffers)
            if level < len(levels):
                self._transform(stream, level, len(nodes), made[0])
                self._descend(stream, levels, finish, level + 1, nodes, made)
            else:
                finish(nodes, made)
            del made  # before the next piece is allocated

    def _gather(
        self, stream: Stream, level: int, nodes: range, first_parent: int, parents: tuple[Any, ...]
    ) -> Any:
        """Launch the gather. Return the nodes, their weights, and the buffer for their tables."""
        tree = self.job.tree
        size = tree.buffer_sizes[level - 1] if level < len(tree.blocks) else 0
        made = stream.empty(_NODE_WORDS * len(nodes), np.int64), stream.empty(len(nodes))
        buffers = stream.empty(size * len(nodes)) if size else None
        stream.launch(
            "tree_gather",
            blocks_for(len(nodes), _THREADS),
            _THREADS,
            **self.integers,
            **{f"{name}_stride": self.row_stride(name) for name in "xyz"},
            level=level,
            this_level=stream.resident[f"descendants {level}"],
            parents_level=stream.resident[f"descendants {level - 1}"],
            first=nodes.start,
            end=nodes.stop,
            first_parent=first_parent,
            parents=parents[0],
            parent_weights=parents[1],
            buffers=buffers,
            buffer_size=size,
            nodes=made[0],
            node_weights=made[1],
        )
        return *made, buffers

    def _transform(self, stream: Stream, level: int, count: int, nodes: DeviceArray) -> None:
        tree = self.job.tree
        longest = max(max(lengths_of(counts)) for counts in splits_of(tree.elements[level], tree.n))
        piece_bits = (blocks_for(longest, _PIECE) - 1).bit_length()
        if tree.buffer_sizes[level - 1]:
            blocks = blocks_for(count, MOST_SIBLINGS) << piece_bits
            given = {"nodes": nodes, "count": count, "piece_bits": piece_bits}
            stream.launch("tree_yates", blocks, _THREADS, **self.integers, **given)

    def _multiply(
        self, stream: Stream, leaves: range, nodes: DeviceArray, weights: DeviceArray
    ) -> Any:
        count = len(leaves)
        window = self.siblings * min(_MOST_TURNS, max(1, count // self.least_tasks))
        partials = stream.empty(2 * count)
        stream.launch(
            "tree_products",
            blocks_for(count, window),
            32 * self._warps,
            max(self.room.bytes, 2 * self._warps * self.itemsize),
            **self.integers,
            sibling_bits=self.siblings.bit_length() - 1,
            leaf_bytes=self.room.leaf_bytes,
            most_entries=self.room.most_entries,
            window=window,
            first=leaves.start,
            leaves_per_item=self.job.tasks,
            nodes=nodes,
            node_weights=weights,
            count=count,
            partials=partials,
        )
        return partials


PROGRAM = TreeProgram


def trials(ring: Ring, draw: Draw) -> Iterator[Trial]:
    """Yield a self-test on two blocks of two, whose terms combine all that they can.

    The split that gives an element each to x and y has two terms, and the others have one.
    """
    splits, restrictions = splits_of(2, 4), []
    for counts in splits:
        masks = [[0], [1, 2], [3]]
        subsets, lengths = np.concatenate([masks[count] for count in counts]), lengths_of(counts)
        ends = np.cumsum([0, *lengths])
        bounds, ones = np.stack([ends[:-1], ends[1:]], 1)[None], np.ones(len(subsets), int)
        term = SparseTerms(bounds, subsets, np.repeat(range(3), lengths), ones, ones[:1])
        restrictions.append(SparseTerms.joined([term] * (2 if counts == (1, 1, 0) else 1)))
    tree = Tree(4, 8, [Block(np.array(splits), restrictions)] * 2)
    x, y, z = draw(3, 1, 495)
    entries, weights = draw(len(tree.sparse.entries)), draw(len(tree.sparse.weights))
    entries[::3], entries[1::7] = ring.units
    job = TreeJob(ring=ring, tree=tree).bind(x=x, y=y, z=z, entries=entries, weights=weights)
    yield Trial(TreeProgram(job, SMALL))
