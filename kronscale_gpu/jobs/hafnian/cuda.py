"""The tree of contractions, breadth first within the workspace."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

from ...backends.cuda.driver import DeviceArray, Lane
from ...backends.cuda.program import FieldProgram, blocks_for, reduce_partials, units_of, walk_tree
from ...backends.interface import Batch
from ...backends.job import Job
from ...rings import Array, Ring
from .job import HafnianJob

_THREADS = 128
_STATE_PADDING = 4  # hafnian_block in kernels/hafnian/point.h


class HafnianProgram(FieldProgram):
    job: HafnianJob

    @cached_property
    def sizes(self) -> list[int]:
        return [self.job.state_size(depth) + _STATE_PADDING for depth in range(self.job.pairs)]

    @property
    def least_bytes(self) -> int:
        return sum(self.sizes) * self.itemsize

    def run(self, lane: Lane, batch: Batch, totals: DeviceArray) -> None:
        job = self.job
        finer = job.pairs - 1 - job.outer
        levels = [
            (int(depth > job.signs), self.capacity(size + 2, job.pairs))
            for depth, size in enumerate(self.sizes)
        ]

        def expand(depth: int, parents: Any, stored: range, nodes: range) -> DeviceArray:
            states = lane.empty(self.sizes[depth] * len(nodes))
            blocks = blocks_for(len(nodes) * job.state_size(depth) // (depth + 1), _THREADS)
            span = {"first": nodes.start, "end": nodes.stop}
            if depth == 0:
                rows = {"rows": lane.resident["states"], "row_stride": self.row_stride("states")}
                slots = job.state_size(0)
                lane.launch(
                    "hafnian_begin", blocks, _THREADS, **rows, **span, slots=slots, states=states
                )
                return states
            lane.launch(
                "hafnian_contract",
                blocks_for(blocks, 2),
                _THREADS,
                **self.integers,
                **span,
                parents=parents,
                first_parent=stored.start,
                stored_parents=len(stored),
                vertices=job.vertices(depth - 1),
                length=depth,
                node_bits=levels[depth][0],
                children=states,
            )
            return states

        def finish(states: DeviceArray, nodes: range) -> None:
            partials = lane.empty(2 * len(nodes))
            lane.launch(
                "hafnian_leaf",
                blocks_for(len(nodes), _THREADS),
                _THREADS,
                states=states,
                length=job.pairs,
                loop=job.loop,
                nodes_per_item=job.tasks << finer,
                first=nodes.start,
                end=nodes.stop,
                partials=partials,
            )
            reduce_partials(lane, partials, nodes, job.tasks << finer, totals, batch.first_item)

        items = range(batch.first_item, batch.end_item)
        walk_tree(units_of(batch, job.tasks, finer), levels, expand, finish, (None, items))


def trials(ring: Ring, draw: Callable[..., Array]) -> Iterator[Job]:
    if ring.is_single:
        return
    yield HafnianJob(ring=ring, pairs=3, loop=True, outer=1).bind(states=draw(1, 23))


PROGRAM = HafnianProgram
