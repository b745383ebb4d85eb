"""The tree of contractions, breadth first within the workspace."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ...backends.cuda.card import Stream
from ...backends.cuda.driver import DeviceArray
from ...backends.cuda.hardware import SMALL
from ...backends.cuda.program import (
    Draw,
    FieldProgram,
    Program,
    Trial,
    blocks_for,
    capacities,
    level_sizes,
    reduce_partials,
    units_of,
    walk_tree,
)
from ...backends.cuda.source import Module
from ...backends.interface import Batch
from ...caching import cached_property
from ...rings import Ring
from .job import HafnianJob

_THREADS = 128
_STATE_PADDING = 4  # hafnian_block in kernels/hafnian/point.h
_MOST_SUBTREE, _UNROLLED_LEVELS = 6, 4  # pairs; together they are 96% of the work
_MOST_POLYNOMIAL_BYTES, _MOST_CODE = 416, 4000  # for the registers; by the ring's cost


class HafnianProgram(FieldProgram):
    job: HafnianJob
    header, efficiencies = "hafnian/cuda.cuh", (0.08, 0.2)
    subtree = 1  # the pairs that are left where the levels in global memory end

    def unrolled_module(self) -> Module | None:
        job = self.job
        fitting = (
            p
            for p in range(_MOST_SUBTREE, 2, -1)
            if self._shared_bytes(p) <= self.hardware.shared_bytes
        )
        subtree = min(next(fitting, 0), job.pairs - job.outer)
        is_short = job.pairs * self.itemsize <= _MOST_POLYNOMIAL_BYTES
        if subtree < 3 or not is_short or job.pairs**2 * job.ring.cost > _MOST_CODE:
            return None
        self.subtree, self._levels = subtree, min(_UNROLLED_LEVELS, job.pairs - subtree)
        shape = {"pairs": job.pairs, "loop": job.loop, "subtree": subtree}
        return Module.of(
            "hafnian/unrolled.cuh", job.ring.kernel_name, **shape, unrolled_levels=self._levels
        )

    def _polynomials(self, subtree: int) -> list[tuple[int, int]]:
        """List how many polynomials each level of a subtree has, and their length."""
        job, top = self.job, self.job.pairs - subtree
        return [
            (job.state_size(d) // (d + 1) - 1 << d - top, d + 1)
            for d in range(max(0, top), job.pairs)
        ]

    def _shared_bytes(self, subtree: int) -> int:
        return (
            max(count * (length | 1) for count, length in self._polynomials(subtree))
            * self.itemsize
        )

    def trials(self, draw: Draw) -> list[Trial]:
        """Return a self-test on two subtrees."""
        if not self.is_unrolled:
            return super().trials(draw)
        job = replace(self.job, items=1, outer=self.job.pairs - self.subtree)
        states = draw(1, job.state_size(0))
        job = job.bind(states=states if job.ring.is_exact else states / job.pairs)
        return [Trial(HafnianProgram(job, SMALL, unrolls=True), Batch(0, 1, 0, min(2, job.tasks)))]

    @property
    def least_tasks(self) -> int:
        threads = 2048 * self.hardware.multiprocessors
        return max(1, threads >> self.job.pairs - self.job.outer)

    @property
    def batch_bytes(self) -> int:
        return min(max(self.workspace, self.least_bytes), super().batch_bytes << self._finer)

    @property
    def _finer(self) -> int:
        """The bits from a task down to the last level in global memory."""
        return self.job.pairs - self.subtree - self.job.outer

    @cached_property
    def sizes(self) -> list[int]:
        depths = range(self.job.pairs - self.subtree + 1)
        return [self.job.state_size(depth) + _STATE_PADDING for depth in depths]

    @property
    def least_bytes(self) -> int:
        return sum(self.sizes) * self.itemsize

    def run(self, stream: Stream, batch: Batch, totals: DeviceArray) -> None:
        job, finer = self.job, self._finer
        leaves = units_of(batch, job.tasks, finer)
        bits = [int(depth > job.signs) for depth in range(len(self.sizes))]
        needs = zip(level_sizes(leaves, bits), self.sizes, strict=True)
        held = capacities(
            self.workspace, tuple((count, (size + 2) * self.itemsize, 1) for count, size in needs)
        )

        def expand(depth: int, parents: Any, stored: range, nodes: range) -> DeviceArray:
            states = stream.empty(self.sizes[depth] * len(nodes))
            blocks = blocks_for(len(nodes) * job.state_size(depth) // (depth + 1), _THREADS)
            span = {"first": nodes.start, "end": nodes.stop}
            if depth == 0:
                rows = {"rows": stream.resident["states"], "row_stride": self.row_stride("states")}
                slots = job.state_size(0)
                stream.launch(
                    "hafnian_begin", blocks, _THREADS, **rows, **span, slots=slots, states=states
                )
                return states
            is_unrolled = self.is_unrolled and job.pairs - depth < self.subtree + self._levels
            stream.launch(
                "hafnian_contract_unrolled" if is_unrolled else "hafnian_contract",
                blocks_for(blocks, 2),
                _THREADS,
                **self.integers,
                **span,
                parents=parents,
                first_parent=stored.start,
                stored_parents=len(stored),
                vertices=job.vertices(depth - 1),
                length=depth,
                node_bits=bits[depth],
                children=states,
            )
            return states

        def finish(states: DeviceArray, nodes: range) -> None:
            partials = stream.empty(2 * len(nodes))
            launch = "hafnian_leaf", blocks_for(len(nodes), _THREADS), _THREADS, 0
            if self.is_unrolled:
                threads = max(count for count, _ in self._polynomials(self.subtree)[1:]) // 2
                shared = self._shared_bytes(self.subtree)
                launch = "hafnian_subtree", len(nodes), 32 * blocks_for(threads, 32), shared
            stream.launch(
                *launch,
                signs=job.signs,
                states=states,
                length=job.pairs,
                loop=job.loop,
                nodes_per_item=job.tasks << finer,
                first=nodes.start,
                end=nodes.stop,
                partials=partials,
            )
            reduce_partials(stream, partials, nodes, job.tasks << finer, totals, batch.first_item)

        items = range(batch.first_item, batch.end_item)
        walk_tree(leaves, list(zip(bits, held, strict=True)), expand, finish, (None, items))


def trials(ring: Ring, draw: Draw) -> Iterator[Trial]:
    if not ring.is_single:
        job = HafnianJob(ring=ring, pairs=3, loop=True, outer=1).bind(states=draw(1, 23))
        yield Trial(HafnianProgram(job, SMALL))


def unrolled_sample(ring: Ring, draw: Draw) -> Program | None:
    if ring.is_single:
        return None
    return HafnianProgram(HafnianJob(ring=ring, pairs=9, loop=True, outer=1), SMALL, unrolls=True)


PROGRAM = HafnianProgram
