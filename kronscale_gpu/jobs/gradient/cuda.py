"""The gradient on a GPU: the direct route down to its leaves, and its transpose back up."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from ...backends.cuda.card import Stream
from ...backends.cuda.driver import DeviceArray
from ...backends.cuda.program import Draw, Trial, capacities
from ...backends.interface import Batch
from ...rings import Ring
from ..direct import cuda as direct
from ..direct.job import table_sizes
from .job import GradientJob

_BATCH_SECONDS = 2  # Each batch sends a whole gradient over the bus, so there should be few.
_MOST_TOTALS = 1 << 28  # bytes, of a batch of several items
_TRAFFIC = 2.5  # times that of a value


class GradientProgram(direct.DirectProgram):
    """The derivatives add up in the batch's totals or, if the job has one, in its target."""

    job: GradientJob
    header, dense_tables = "gradient/cuda.cuh", 2

    @property
    def moved_values(self) -> float:
        return _TRAFFIC * super().moved_values

    @property
    def _total_bytes(self) -> int:
        return self.job.width * self.itemsize

    @property
    def _batch_items(self) -> int:
        """The items whose totals a batch may hold."""
        most = max(
            1, min(self.job.items, min(self.workspace // 2, _MOST_TOTALS) // self._total_bytes)
        )
        return 1 << most.bit_length() - 1

    @property
    def _table_bytes(self) -> int:
        return max(0, self.workspace - self._batch_items * self._total_bytes)

    @property
    def _group_bytes(self) -> int:
        """A level holds whole groups, since their parents' tables are overwritten on the way up."""
        return sum(self._node_bytes(left) << expanded for _, expanded, left in self.passes)

    @property
    def least_bytes(self) -> int:
        return self._group_bytes + self._total_bytes

    @property
    def host_bytes(self) -> int:
        return 2 * self._batch_items * self._total_bytes

    @property
    def batch_tasks(self) -> int:
        """A batch with a target has whole items, so that it can be run again."""
        job, tasks = self.job, super().batch_tasks
        if not self.hardware.has_watchdog:
            tasks = max(tasks, self._tasks_within(_BATCH_SECONDS))
        if job.is_map:
            tasks = max(tasks, job.tasks)
        return min(tasks, job.tasks * self._batch_items)

    def _held(self, leaves: range) -> list[int]:
        return capacities(max(self._table_bytes, self._group_bytes), self._needs(leaves))

    def resident(self) -> dict[str, Any]:
        return super().resident() | {"scale": self.job.ring.lift([self.job.scale])}

    def run(self, stream: Stream, batch: Batch, totals: DeviceArray) -> None:
        if self.job.is_map:
            totals = self.job.operands["target"][batch.first_item : batch.end_item].reshape(-1)
            stream.clear(totals)

        def finish(tables: DeviceArray | None, nodes: range) -> None:
            derivatives = totals if tables is None else tables
            self._launch_leaves(stream, "gradient_leaf", tables, nodes, derivatives=derivatives)

        self._walk(stream, batch, finish, leave=partial(self._carry_up, stream, totals))

    def _carry_up(
        self,
        stream: Stream,
        totals: DeviceArray,
        level: int,
        tables: DeviceArray,
        parents: range,
        children: DeviceArray,
        nodes: range,
    ) -> None:
        sizes = table_sizes(self.job.n, sum(self.passes[level]))
        count = (nodes[-1] >> self._level_bits[level]) - (nodes[0] >> self._level_bits[level]) + 1
        for side, given in self._side_arguments(stream, level, children, nodes):
            stream.launch(
                "gradient_pass",
                count << given["chunk_bits"],
                direct.PASS_THREADS,
                parents=(tables if level else totals)[sum(sizes[:side]) :],
                parent_size=sizes[side],
                parent_node_size=sum(sizes),
                first_parent=parents.start,
                adds=not level,
                **given,
            )


def trials(ring: Ring, draw: Draw) -> Iterator[Trial]:
    return direct.trials(ring, draw, GradientJob, GradientProgram)


PROGRAM = GradientProgram
