"""The permanent, hafnian and levelled sieves on a GPU."""

from functools import cached_property
from typing import Any

from ..interface import Batch
from ..sieve_jobs import GroupedPermanentJob, HafnianJob, LevelledJob, PermanentJob
from .driver import DeviceArray, Lane
from .program import SHARED_BYTES, Program, blocks_for, pieces, reduce, units_of, walk_tree

_THREADS = 128
_STATE_PADDING = 4  # hafnian_block in kernels/points/hafnian.h


class _SieveProgram(Program):
    """Its kernel's parameters are the job's fields, as for the native backend."""

    @cached_property
    def fields(self) -> dict[str, Any]:
        return self.job.fields()

    def resident(self) -> dict[str, Any]:
        return {name: value for name, value in self.fields.items() if hasattr(value, "dtype")}

    @cached_property
    def integers(self) -> dict[str, int]:
        return {name: value for name, value in self.fields.items() if isinstance(value, int)}


class PermanentProgram(_SieveProgram):
    job: PermanentJob

    @property
    def thread_values(self) -> int:
        job = self.job
        if isinstance(job, GroupedPermanentJob):
            return job.columns + len(job.primes) + 4 * blocks_for(job.columns, job.group)
        return job.columns + (job.degree + 1) * (job.degree < job.columns)

    @property
    def least_bytes(self) -> int:
        return 32 * (self.thread_values + self.job.width) * self.itemsize

    def run(self, lane: Lane, batch: Batch, totals: DeviceArray) -> None:
        job, matrices = self.job, lane.resident["matrix"]
        in_shared = min(_THREADS, SHARED_BYTES // (self.thread_values * self.itemsize) // 32 * 32)
        threads = in_shared or 32
        capacity = self.capacity(job.width + self.thread_values * (not in_shared))
        for tasks in pieces(units_of(batch, job.tasks), capacity):
            blocks, partials = blocks_for(len(tasks), threads), lane.empty(job.width * len(tasks))
            spilled = 0 if in_shared else blocks * threads * self.thread_values
            lane.launch(
                job.kernel,
                blocks,
                threads,
                in_shared * self.thread_values * self.itemsize,
                **self.integers,
                matrices=matrices,
                matrix_stride=self.row_stride("matrix"),
                tame=2.0 ** self.integers["tame_exponent"],
                primes=job.width // 2,
                tasks=job.tasks,
                first=tasks.start,
                end=tasks.stop,
                spilled=lane.empty(spilled, matrices.dtype) if spilled else None,
                partials=partials,
            )
            reduce(lane, partials, tasks, job.tasks, totals, batch.first_item, job.width // 2)


class HafnianProgram(_SieveProgram):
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
            reduce(lane, partials, nodes, job.tasks << finer, totals, batch.first_item)

        items = range(batch.first_item, batch.end_item)
        walk_tree(units_of(batch, job.tasks, finer), levels, expand, finish, (None, items))


class LevelledProgram(_SieveProgram):
    job: LevelledJob

    @property
    def thread_values(self) -> int:
        return self.job.form_count + 2 * self.job.widest

    @property
    def least_bytes(self) -> int:
        return (self.thread_values + self.job.width) * self.itemsize

    def run(self, lane: Lane, batch: Batch, totals: DeviceArray) -> None:
        job = self.job
        capacity = self.capacity(self.thread_values + job.width)
        for tasks in pieces(units_of(batch, job.tasks), capacity):
            partials = lane.empty(job.width * len(tasks))
            lane.launch(
                "levelled",
                blocks_for(len(tasks), _THREADS),
                _THREADS,
                **self.integers,
                levels=len(job.layers),
                forms=job.form_count,
                outputs=len(job.ends),
                first=tasks.start,
                end=tasks.stop,
                room=lane.empty(self.thread_values * len(tasks)),
                partials=partials,
            )
            reduce(lane, partials, tasks, job.tasks, totals, outputs=len(job.ends))
