"""The direct route on a GPU: passes of four elements, then leaves in shared memory."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...backends.cuda.card import Stream
from ...backends.cuda.driver import DeviceArray
from ...backends.cuda.hardware import SMALL
from ...backends.cuda.program import (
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
from ...rings import Array, Ring
from ..colex import binomial_table
from .job import DirectJob, kept_degrees, table_sizes

_MOST_FOLDED = 10  # the first pass's table of streams has 2^folded rows
_EXPANDED = 4  # elements, as in kernels/direct/cuda.cuh
_GROUP_BITS = 5  # so many folded elements always leave enough batches

Side = tuple[DeviceArray, int]  # its tables, and the stride from one node's to the next


class DirectProgram(Program):
    job: DirectJob
    header, efficiencies, traffic = "direct/cuda.cuh", (0.15, 0.15), 0.55

    @cached_property
    def bits(self) -> int:
        """The elements of a leaf, whose dense table fills most of a block's shared memory."""
        return min(self.job.leaf_bits, 12 if self.itemsize <= 8 else 9)

    @cached_property
    def passes(self) -> list[tuple[int, int, int]]:
        """Each pass as (folded, expanded, elements left).

        The first pass reads the inputs once for each group of its children. Folding more elements
        makes a group smaller, in bytes and in time.
        """
        job, top = self.job, self.job.elements - self.bits
        points = BATCH_SECONDS * self.rate / job.task_operations * 2**job.leaf_bits
        least = max(job.signs, min(job.elements - int(points).bit_length() + 1, _GROUP_BITS, top))
        passes: list[tuple[int, int, int]] = []
        for folded in range(least, min(top, _MOST_FOLDED) + 1) if top else ():
            expanded = (top - folded) % _EXPANDED or min(_EXPANDED, top - folded)
            left = job.elements - folded - expanded
            passes = [(folded, expanded, left)]
            passes += [(0, _EXPANDED, rest) for rest in range(self.bits, left, _EXPANDED)[::-1]]
            if 2 * self._node_bytes(left) << expanded <= self.workspace:
                break
        return passes

    @property
    def slowdown(self) -> float:
        job, folded = self.job, self.passes[0][0] if self.passes else 0
        seconds = job.entries_read_again(folded) * self.itemsize / self.hardware.bandwidth
        return 1 + seconds * self.rate / (job.tasks * job.task_operations)

    def _node_bytes(self, elements: int) -> int:
        return (sum(table_sizes(self.job.n, elements)) + 2) * self.itemsize

    @property
    def least_bytes(self) -> int:
        return sum(self._node_bytes(left) for *_, left in self.passes)

    @property
    def least_tasks(self) -> int:
        """The tasks of one whole group of the first pass."""
        return 1 << max(0, sum(self.passes[0][1:]) - self.job.leaf_bits) if self.passes else 1

    def degrees(self, size: int, left: int) -> range:
        return kept_degrees(size, self.job.elements, left)

    def degree_starts(self, size: int, left: int) -> Array:
        return np.cumsum([0, *(math.comb(left, k) for k in self.degrees(size, left))])

    def streams(self, size: int, folded: int, expanded: int, left: int) -> Array:
        """Return where a parent's sets begin, for each subset of the substituted elements."""
        before = left + folded + expanded
        subsets = np.arange(2 ** (folded + expanded)).reshape(1, -1, 2**expanded)
        degree = np.array(self.degrees(size, left))[:, None, None]
        offset = np.zeros(1, np.int64)
        for bit in range(folded + expanded):
            degree = degree + (member := subsets >> bit & 1)
            offset = offset + member * binomial_table()[left + bit, degree]
        kept = self.degrees(size, before)
        starts = self.degree_starts(size, before)[np.clip(degree - kept.start, 0, len(kept))]
        places = np.where((kept.start <= degree) & (degree < kept.stop), starts + offset, -1)
        return np.pad(places, [(0, 0), (0, 0), (0, 2**_EXPANDED - 2**expanded)], constant_values=-1)

    @property
    def points(self) -> int:
        """The points of the dense transform, which takes three elements a round."""
        return 8 ** max(1, -(-self.bits // 3))

    def resident(self) -> dict[str, Any]:
        masks = np.arange(self.points, dtype=np.int32)
        degrees, places, tables = np.bitwise_count(masks), [], {}
        for size in self.job.counts:
            is_stored = (masks < 2**self.bits) & np.isin(degrees, self.degrees(size, self.bits))
            places.append(masks[np.lexsort((degrees, ~is_stored))])
        tables["places"] = np.concatenate(places)
        for size, level in itertools.product(set(self.job.counts), range(len(self.passes))):
            tables[f"streams {size} {level}"] = self.streams(size, *self.passes[level])
            tables[f"starts {size} {level}"] = self.degree_starts(size, self.passes[level][2])
        return self.job.operands | tables

    def run(self, stream: Stream, batch: Batch, totals: DeviceArray) -> None:
        job, passes = self.job, self.passes
        finer = job.leaf_bits - self.bits
        leaves = units_of(batch, job.tasks, finer)
        bits = [
            folded + expanded - (job.signs and not i)
            for i, (folded, expanded, _) in enumerate(passes)
        ]
        needs = zip(level_sizes(leaves, bits), passes, strict=True)
        held = capacities(
            self.workspace,
            tuple(
                (count, self._node_bytes(left), 2**expanded) for count, (_, expanded, left) in needs
            ),
        )

        def expand(level: int, sides: list[Side], parents: range, nodes: range) -> list[Side]:
            folded, expanded, left = passes[level]
            sizes = table_sizes(job.n, left)
            children = stream.empty(len(nodes) * sum(sizes))
            made = [(children[sum(sizes[:side]) :], sum(sizes)) for side in range(3)]
            groups = (nodes[-1] >> expanded) - (nodes[0] >> expanded) + 1
            together = 3 if len(set(job.counts)) == 1 else 1  # Like sides share a launch.
            for side in range(0, 3, together):
                chunk_bits = (blocks_for(sizes[side], 256) - 1).bit_length()
                stream.launch(
                    "direct_pass",
                    groups << chunk_bits,
                    256,
                    **_named(sides[side:] + sides[:side]),
                    sides=together,
                    first_parent=parents.start,
                    children=made[side][0],
                    degree_starts=stream.resident[f"starts {job.counts[side]} {level}"],
                    child_size=sizes[side],
                    node_size=sum(sizes),
                    chunk_bits=chunk_bits,
                    streams=stream.resident[f"streams {job.counts[side]} {level}"],
                    folded=folded,
                    expanded=expanded,
                    node_bits=bits[level],
                    signs=job.signs,
                    first=nodes.start,
                    end=nodes.stop,
                )
            return made

        def finish(sides: list[Side], nodes: range) -> None:
            partials = stream.empty(2 * len(nodes))
            stream.launch(
                "direct_leaf",
                len(nodes),
                max(32, self.points // 8),
                self.points // 8 * 9 * self.itemsize,
                **_named(sides),
                first_stored=nodes.start,
                **dict(
                    zip(("x_size", "y_size", "z_size"), table_sizes(job.n, self.bits), strict=True)
                ),
                bits=self.bits,
                signs=job.signs,
                nodes_per_item=job.tasks << finer,
                first=nodes.start,
                end=nodes.stop,
                partials=partials,
            )
            reduce_partials(stream, partials, nodes, job.tasks << finer, totals, batch.first_item)

        strides = {name: self.row_stride(name) for name in "xyz"}
        inputs = [(stream.resident[name][batch.first_item * s :], s) for name, s in strides.items()]
        items = range(batch.first_item, batch.end_item)
        walk_tree(leaves, list(zip(bits, held, strict=True)), expand, finish, (inputs, items))


def _named(sides: list[Side]) -> dict[str, Any]:
    """Name the sides as the kernels' arguments."""
    tables, strides = zip(*sides, strict=True)
    names = "x", "y", "z", "x_stride", "y_stride", "z_stride"
    return dict(zip(names, tables + strides, strict=True))


def trials(ring: Ring, draw: Draw) -> Iterator[Trial]:
    job = DirectJob(ring=ring, items=2, n=3).bind(x=draw(2, 84), y=draw(1, 84), z=draw(2, 84))
    program = DirectProgram(job, SMALL)
    program.bits, program.passes = 4, [(1, 4, 4)]
    yield Trial(program)
    yield Trial(DirectProgram(job, SMALL))
    uneven = DirectJob(ring=ring, n=(1, 5, 3)).bind(x=draw(1, 9), y=draw(1, 126), z=draw(1, 84))
    program = DirectProgram(uneven, SMALL)
    program.bits, program.passes = 4, [(1, 4, 4)]
    yield Trial(program)


PROGRAM = DirectProgram
