"""The direct route on a GPU: passes of three elements, then leaves in shared memory."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ...backends.cuda.driver import DeviceArray, Lane
from ...backends.cuda.program import Program, blocks_for, reduce_partials, units_of, walk_tree
from ...backends.interface import Batch
from ...backends.job import Job
from ...rings import Array, Ring
from ..colex import binomial_table
from .job import DirectJob, table_size

_MOST_FOLDED = 10  # the first pass's table of streams has 2^folded rows


class DirectProgram(Program):
    job: DirectJob

    @cached_property
    def bits(self) -> int:
        """Of a leaf, whose dense table fills most of a block's shared memory."""
        return min(self.job.leaf_bits, 12 if self.itemsize <= 8 else 9)

    @cached_property
    def passes(self) -> list[tuple[int, int, int]]:
        """(folded, expanded, elements left). Folding more makes the first tables smaller."""
        n = self.job.n
        top = 3 * n - self.bits
        passes: list[tuple[int, int, int]] = []
        for folded in range(self.job.signs, min(top, _MOST_FOLDED) + 1) if top else ():
            expanded = (top - folded) % 3 or min(3, top - folded)
            left = 3 * n - folded - expanded
            passes = [(folded, expanded, left)]
            passes += [(0, 3, rest) for rest in range(left - 3, self.bits - 1, -3)]
            if 3 * len(passes) * table_size(n, left) * self.itemsize << expanded <= self.workspace:
                break
        return passes

    @property
    def least_bytes(self) -> int:
        return 3 * self.itemsize * sum(table_size(self.job.n, left) for *_, left in self.passes)

    def degrees(self, elements: int) -> range:
        return range(max(0, elements - 2 * self.job.n), self.job.n + 1)

    def degree_starts(self, elements: int) -> Array:
        return np.cumsum([0, *(math.comb(elements, k) for k in self.degrees(elements))])

    def streams(self, folded: int, expanded: int, left: int) -> Array:
        """Where, in a parent's table, the sets begin that have each subset of the substituted."""
        before = left + folded + expanded
        subsets = np.arange(2 ** (folded + expanded)).reshape(1, -1, 2**expanded)
        degree, offset = np.array(self.degrees(left))[:, None, None], np.zeros(1, np.int64)
        for bit in range(folded + expanded):
            degree = degree + (member := subsets >> bit & 1)
            offset = offset + member * binomial_table()[left + bit, degree]
        kept = self.degrees(before)
        starts = self.degree_starts(before)[np.clip(degree - kept.start, 0, len(kept))]
        places = np.where((kept.start <= degree) & (degree < kept.stop), starts + offset, -1)
        return np.pad(places, [(0, 0), (0, 0), (0, 8 - 2**expanded)], constant_values=-1)

    @property
    def points(self) -> int:
        """Of the dense transform, which takes three elements a round."""
        return 8 ** max(1, -(-self.bits // 3))

    def resident(self) -> dict[str, Any]:
        masks = np.arange(self.points, dtype=np.int32)
        sizes = np.bitwise_count(masks)
        is_stored = (masks < 2**self.bits) & np.isin(sizes, self.degrees(self.bits))
        tables = {"places": masks[np.lexsort((sizes, ~is_stored))]}
        for level, (folded, expanded, left) in enumerate(self.passes):
            tables[f"streams {level}"] = self.streams(folded, expanded, left)
            tables[f"degree starts {level}"] = self.degree_starts(left)
        return self.job.operands | tables

    def run(self, lane: Lane, batch: Batch, totals: DeviceArray) -> None:
        job, passes = self.job, self.passes
        finer = job.leaf_bits - self.bits
        sizes = [table_size(job.n, left) for *_, left in passes]
        levels = [
            (folded + expanded - (job.signs and not level), self.capacity(3 * size + 2, len(sizes)))
            for level, ((folded, expanded, _), size) in enumerate(zip(passes, sizes, strict=True))
        ]

        def expand(level: int, sides: Any, parents: range, nodes: range) -> Any:
            (folded, expanded, _), size = passes[level], sizes[level]
            children = [(lane.empty(len(nodes) * size), size) for _ in sides]
            for (tables, stride), (made, _) in zip(sides, children, strict=True):
                lane.launch(
                    "direct_pass",
                    blocks_for(blocks_for(len(nodes), 2**expanded) * size, 256),
                    256,
                    parents=tables,
                    parent_stride=stride,
                    first_parent=parents.start,
                    children=made,
                    degree_starts=lane.resident[f"degree starts {level}"],
                    child_size=size,
                    streams=lane.resident[f"streams {level}"],
                    folded=folded,
                    expanded=expanded,
                    node_bits=levels[level][0],
                    signs=job.signs,
                    first=nodes.start,
                    end=nodes.stop,
                )
            return children

        def finish(sides: Any, nodes: range) -> None:
            partials, tables = lane.empty(2 * len(nodes)), dict[str, Any]()
            for name, (table, stride) in zip("xyz", sides, strict=True):
                tables |= {name: table, f"{name}_stride": stride}
            lane.launch(
                "direct_leaf",
                len(nodes),
                max(32, self.points // 8),
                self.points // 8 * 9 * self.itemsize,
                **tables,
                first_stored=nodes.start,
                size=table_size(job.n, self.bits),
                bits=self.bits,
                signs=job.signs,
                nodes_per_item=job.tasks << finer,
                first=nodes.start,
                end=nodes.stop,
                partials=partials,
            )
            reduce_partials(lane, partials, nodes, job.tasks << finer, totals, batch.first_item)

        strides = {name: self.row_stride(name) for name in "xyz"}
        inputs = [(lane.resident[name][batch.first_item * s :], s) for name, s in strides.items()]
        items = range(batch.first_item, batch.end_item)
        walk_tree(units_of(batch, job.tasks, finer), levels, expand, finish, (inputs, items))


def trials(ring: Ring, draw: Callable[..., Array]) -> Iterator[Job]:
    yield DirectJob(ring=ring, items=2, n=3).bind(x=draw(2, 84), y=draw(1, 84), z=draw(2, 84))


PROGRAM = DirectProgram
