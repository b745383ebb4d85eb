"""The direct route on a GPU: passes of up to five elements, then leaves in shared memory."""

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
from ..colex import colex_ranks
from .card_passes import MOST_FOLDED, Passes, best_passes, moved_values
from .job import DirectJob, kept_degrees, table_sizes

_BANDWIDTH_SHARE = 0.7  # that the passes are expected to reach
_GROUP_BITS = 5  # so many folded elements always leave enough batches

Side = tuple[DeviceArray, int]  # its tables, and the stride from one node's to the next


class DirectProgram(Program):
    job: DirectJob
    header, efficiencies, traffic = "direct/cuda.cuh", (0.15, 0.15), 0.55
    measured = ("x", "y", "z")

    @cached_property
    def bits(self) -> int:
        """The elements of a leaf, whose dense table fills most of a block's shared memory."""
        return min(self.job.leaf_bits, 12 if self.itemsize <= 8 else 9)

    @property
    def most_expanded(self) -> int:
        """The elements that a pass can expand, as in kernels/direct/cuda.cuh."""
        return 4 if self.itemsize > 8 else 5

    @cached_property
    def passes(self) -> Passes:
        job, top = self.job, self.job.elements - self.bits
        # A group of the first pass should not take much longer than a batch.
        points = BATCH_SECONDS * self.rate / job.task_operations * 2**job.leaf_bits
        least = max(job.signs, min(job.elements - int(points).bit_length() + 1, _GROUP_BITS, top))
        room = self.workspace // self.itemsize
        return best_passes(job.n, job.signs, self.bits, least, self.most_expanded, room)

    @property
    def slowdown(self) -> float:
        job = self.job
        seconds = moved_values(job.n, job.signs, self.passes) * self.itemsize
        seconds /= _BANDWIDTH_SHARE * self.hardware.bandwidth
        return max(1, seconds * self.rate / (job.tasks * job.task_operations))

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

    def streams(self, size: int, level: int) -> tuple[Array, Array]:
        """Return the first round of each degree, and the rounds, as `direct_pass` takes them."""
        (folded, expanded, left), slots = self.passes[level], 2**self.most_expanded
        subsets = np.arange(2 ** (folded + expanded)).reshape(-1, 2**expanded)
        kept = self.degrees(size, left + folded + expanded)
        starts, rounds = self.degree_starts(size, left + folded + expanded), []
        for degree in self.degrees(size, left):
            degrees = degree + np.bitwise_count(subsets).astype(int)
            is_live = (kept.start <= degrees) & (degrees < kept.stop)
            high, low = np.nonzero(is_live)
            places = starts[degrees[is_live] - kept.start]
            places += colex_ranks(subsets[is_live], left, degree)
            # Each expanded subset's streams fill its slots from the first round on.
            turns = (is_live.cumsum(0) - 1)[is_live]
            table = np.full(
                slots * blocks_for(int(turns.max(initial=0)) + 1 << expanded, slots), -1
            )
            table[(turns << expanded) + low] = places << MOST_FOLDED | high
            rounds.append(table)
        return np.cumsum([0, *map(len, rounds)], dtype=np.int32) // slots, np.concatenate(rounds)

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
            rounds, streams = self.streams(size, level)
            tables |= {f"rounds {size} {level}": rounds, f"streams {size} {level}": streams}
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

        def input_of(side: int) -> Side:
            stride = self.row_stride(name := "xyz"[side])
            return stream.resident[name][batch.first_item * stride :], stride

        def expand(level: int, sides: list[Side], parents: range, nodes: range) -> list[Side]:
            _, expanded, left = passes[level]
            sizes = table_sizes(job.n, left)
            children = stream.empty(len(nodes) * sum(sizes))
            made = [(children[sum(sizes[:side]) :], sum(sizes)) for side in range(3)]
            groups = (nodes[-1] >> expanded) - (nodes[0] >> expanded) + 1
            # Like sides share a launch. But x can begin while y is still on its way to the card.
            together = 3 if level and len(set(job.counts)) == 1 else 1
            for side in range(0, 3, together):
                tables = sides if together == 3 else [sides[side] if level else input_of(side)] * 3
                chunk_bits = (blocks_for(sizes[side], 256) - 1).bit_length()
                stream.launch(
                    "direct_pass",
                    groups << chunk_bits,
                    256,
                    **_named(tables),
                    sides=together,
                    first_parent=parents.start,
                    children=made[side][0],
                    degree_starts=stream.resident[f"starts {job.counts[side]} {level}"],
                    child_size=sizes[side],
                    node_size=sum(sizes),
                    chunk_bits=chunk_bits,
                    streams=stream.resident[f"streams {job.counts[side]} {level}"],
                    round_starts=stream.resident[f"rounds {job.counts[side]} {level}"],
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
                max(self.points, 32) * self.itemsize,
                **_named(sides or list(map(input_of, range(3)))),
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

        items = range(batch.first_item, batch.end_item)
        walk_tree(leaves, list(zip(bits, held, strict=True)), expand, finish, ([], items))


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
    program = DirectProgram(job, SMALL)
    program.bits, program.passes = 2, [(6, 1, 2)]
    yield Trial(program)
    yield Trial(DirectProgram(job, SMALL))
    uneven = DirectJob(ring=ring, n=(1, 5, 3)).bind(x=draw(1, 9), y=draw(1, 126), z=draw(1, 84))
    program = DirectProgram(uneven, SMALL)
    program.bits, program.passes = 4, [(1, 4, 4)]
    yield Trial(program)


PROGRAM = DirectProgram
