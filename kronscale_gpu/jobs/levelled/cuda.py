"""The levelled sieve on a GPU: a thread for each node and point, and a barrier for each level."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...backends.cuda.card import Stream
from ...backends.cuda.driver import DeviceArray
from ...backends.cuda.hardware import SMALL
from ...backends.cuda.program import Draw, Program, Trial, blocks_for, reduce_partials, units_of
from ...backends.cuda.source import Module
from ...backends.interface import Batch
from ...backends.speeds import SIEVE_POLYNOMIAL
from ...caching import cached_property
from ...rings import Array, Ring
from .job import CONSTANT_NODE, SOURCE_NODE, LevelledJob
from .stages import staged

_THREADS, _BLOCKS_A_MULTIPROCESSOR = 256, 8
_MOST_POINT_BITS, _MOST_DIGIT_BITS = 5, 5
_TABLE_BYTES = 1 << 25  # about a second-level cache
_NODE_INSTRUCTIONS, _EDGE_INSTRUCTIONS = 80, 5


class LevelledProgram(Program):
    job: LevelledJob
    header, efficiencies = "levelled/cuda.cuh", (0.9, 0.9)

    @cached_property
    def _point_values(self) -> int:
        return 2 * (self.job.widest + 1)

    @cached_property
    def _shared_points(self) -> int:
        return self.hardware.shared_bytes // (self._point_values * self.itemsize)

    @cached_property
    def _point_bits(self) -> int:
        """The bits of the points in one block. Places within its two levels must fit 31 bits."""
        most = self._shared_points or max(1, 2**24 // self._point_values)
        return min(most.bit_length() - 1, _MOST_POINT_BITS, self.job.free)

    @property
    def module(self) -> Module:
        ring = self.job.ring
        is_sieve = getattr(ring, "polynomial", None) == SIEVE_POLYNOMIAL
        return Module.of(
            self.header, ring.kernel_name, in_shared=self._shared_points > 0, sieve_field=is_sieve
        )

    @cached_property
    def _digits(self) -> tuple[int, int]:
        """The bits of a point that index one table of the forms' values, and how many tables."""
        bits, row_bytes = _MOST_DIGIT_BITS, self.job.form_count * self.itemsize
        while bits > 1 and blocks_for(self.job.free, bits) * row_bytes << bits > _TABLE_BYTES:
            bits -= 1
        return bits, max(1, blocks_for(self.job.free, bits))

    @property
    def host_bytes(self) -> int:
        bits, count = self._digits
        return (count + 1 << bits) * self.job.form_count * self.itemsize + 64 * len(
            self.job.sources
        )

    @property
    def _block_values(self) -> int:
        return (
            self.job.width + (0 if self._shared_points else self._point_values) << self._point_bits
        )

    @property
    def least_bytes(self) -> int:
        return self._block_values * self.itemsize

    @property
    def least_tasks(self) -> int:
        blocks = _BLOCKS_A_MULTIPROCESSOR * self.hardware.multiprocessors
        return max(1, blocks << self._point_bits >> self.job.inner)

    @property
    def peak(self) -> float:
        """The operations a second at best, where an edge of weight 1 costs only a sum."""
        job, (count, products) = self.job, self.job.product_counts()
        others = job.level_sizes.sum() * _EDGE_INSTRUCTIONS
        seconds = 2 * (count + products) / super().peak
        seconds += (count * _NODE_INSTRUCTIONS + others) / self.hardware.integer
        return job.task_operations / (seconds * 2**job.inner)

    def resident(self) -> dict[str, Any]:
        tables = staged(self.job, self.itemsize << self._point_bits)
        self._stage_count = len(tables["stages"])
        return tables | {"weights": self.job.operands["weights"], "tables": self._form_tables()}

    def _form_tables(self) -> Array:
        """Tabulate the forms' values. A set bit of a point subtracts its variable's
        coefficients.
        """
        ring, fields, (bits, count) = self.job.ring, self.job.fields(), self._digits
        tables = ring.zeros((count, 1 << bits, self.job.form_count))
        tables[0] = fields["first_point"]
        with np.errstate(all="ignore"):  # a result that is not finite is traced afterwards
            for variable, step in enumerate(fields["coefficients"][: self.job.free]):
                table, half = tables[variable // bits], 1 << variable % bits
                table[half : 2 * half] = ring.sub(table[:half], step)
        return tables

    def run(self, stream: Stream, batch: Batch, totals: DeviceArray) -> None:
        job = self.job
        points = units_of(batch, self.job.tasks, self.job.inner)
        bits = self._point_bits
        filling = _BLOCKS_A_MULTIPROCESSOR * self.hardware.multiprocessors
        blocks = min(blocks_for(len(points), 1 << bits), filling, self.capacity(self._block_values))
        units, block_values = blocks << bits, self._point_values << bits
        partials = stream.zeros(job.width * units)
        stream.launch(
            "levelled",
            blocks,
            min(_THREADS, 32 * blocks_for(job.widest << bits, 32)),
            block_values * self.itemsize if self._shared_points else 0,
            stage_count=self._stage_count,
            table_count=self._digits[1],
            digit_bits=self._digits[0],
            form_count=job.form_count,
            outputs=len(job.ends),
            widest=job.widest,
            point_bits=bits,
            first=points.start,
            end=points.stop,
            buffers=None if self._shared_points else stream.empty(blocks * block_values),
            units=units,
            partials=partials,
        )
        reduce_partials(stream, partials, range(units), units, totals, outputs=len(job.ends))


def trials(ring: Ring, draw: Draw) -> Iterator[Trial]:
    """Yield self-tests on seven levels of four nodes and their sum, with edges of both kinds."""
    if ring.is_single:
        return
    inputs = [[], *[[0]] * 4, [0, 1, 2, 3], *[[0, 1, 4, 3, 2, 4]] * 4, [3, 2, 1]]
    starts = np.cumsum([0, *map(len, inputs)])
    bounds = np.stack([starts[:-1], np.maximum(starts[:-1], starts[1:] - 1)], 1)
    job = LevelledJob(
        ring=ring,
        layers=np.array([(0, 1, 0), (1, 6, 0), *((6, 11, 4 * i) for i in range(1, 7))], np.int32),
        kinds=np.array([SOURCE_NODE, *[0, 1, 2, 3, CONSTANT_NODE] * 2], np.int32),
        bounds=np.append(bounds, starts[-1]).astype(np.int32),
        sources=np.concatenate(inputs).astype(np.int32),
        ends=np.array([4, 1], np.int32),
        variables=7,
        form_count=28,
    )
    weights = draw(starts[-1])
    weights[np.setdiff1d(range(starts[-1]), starts[1:] - 1)] = ring.units[0]
    for shared_bytes in (SMALL.shared_bytes, 0):
        hardware = SMALL._replace(shared_bytes=shared_bytes)
        yield Trial(LevelledProgram(job.bind(weights=weights, forms=draw(28, 7)), hardware))


PROGRAM = LevelledProgram
