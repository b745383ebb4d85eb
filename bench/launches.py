"""What a CUDA program would launch on an A100, recorded with no GPU and no memory."""

import itertools
import sys
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from kronscale_gpu.backends.cuda.hardware import A100, Hardware
from kronscale_gpu.backends.cuda.program import program_for
from kronscale_gpu.backends.interface import cut_batches
from kronscale_gpu.backends.job import Job
from kronscale_gpu.jobs.colex import tripartition_count
from kronscale_gpu.tensors.tripartition.sliced.census import census

_MOST_BATCHES = 16


class Phantom(np.ndarray):
    """It passes for an array on a card, and all its entries share one address."""

    @classmethod
    def of(cls, shape: Any, dtype: Any = float) -> "Phantom":
        return np.broadcast_to(np.zeros((), dtype), shape).view(cls)


def _direct_pass(k: Any) -> int:
    groups = (k.end - 1 >> k.expanded) - (k.first >> k.expanded) + 1
    read = k.x_stride or k.x.size  # A parent's stride spans its three tables.
    return groups * read + (k.end - k.first) * k.sides * k.child_size


def _contraction(k: Any) -> int:
    parents = (k.end - 1 >> k.node_bits) - (k.first >> k.node_bits) + 1
    return k.parents.size // k.stored_parents * parents + k.children.size


def _tree_nodes(k: Any) -> int:
    """With their tables, which a later launch writes and another reads, and the inputs."""
    return 2 * (
        k.nodes.size + k.node_weights.size + k.buffer_size * (k.end - k.first)
    ) + 3 * k.x.size * (k.level == 1)


# The values that a launch moves through global memory: each buffer, as often as it is read or
# written. Tables that stay in cache are left out.
_VALUES: dict[str, Callable[[Any], int]] = {
    "clear": lambda k: k.count,
    "reduce": lambda k: 2 * k.partials.size,
    "direct_pass": _direct_pass,
    "direct_leaf": lambda k: (k.x_size + k.y_size + k.z_size) * (k.end - k.first),
    "yates_unrolled": lambda k: k.source.size + k.target.size,
    "yates_products": lambda k: k.source.size + k.target.size,
    "hafnian_begin": lambda k: 2 * k.states.size,
    "hafnian_contract": _contraction,
    "hafnian_contract_unrolled": _contraction,
    "hafnian_subtree": lambda k: k.states.size,
    "tree_gather": _tree_nodes,
    **dict.fromkeys(("tree_yates", "tree_products", "permanent_unrolled", "levelled"), lambda k: 0),
}


class _RecordingStream:
    def __init__(self, job: Job, resident: dict[str, Any]) -> None:
        self.ring, self.resident = job.ring, resident
        self.launches = self.values = self.most_threads = self.allocated = 0

    def empty(self, size: int, dtype: Any = None) -> Phantom:
        self.allocated += size
        return Phantom.of(size, dtype or self.ring.dtype)

    def zeros(self, size: int) -> Phantom:
        self.launch("clear", 1, 1, count=size)
        return self.empty(size)

    def upload(self, array: Phantom) -> Phantom:
        return array.reshape(-1)

    def finish_downloads(self) -> None:
        """There are none."""

    def launch(
        self, name: str, blocks: int, threads: int, shared: int = 0, /, **given: Any
    ) -> None:
        self.launches += 1
        self.values += _VALUES[name](SimpleNamespace(**self.resident | given))
        if name not in ("clear", "reduce"):
            self.most_threads = max(self.most_threads, blocks * threads)


class Record(NamedTuple):
    """Of the whole job, scaled up from its first batches."""

    bytes: float
    launches_a_second: float  # that the slower of memory and FP64 would take
    most_threads: int  # in a launch
    allocated: float  # values


def recorded(job: Job, hardware: Hardware = A100) -> Record:
    program = program_for(job, hardware)
    resident = program.resident() | {"constants": job.constants}
    stream: Any = _RecordingStream(job, {name: own.reshape(-1) for name, own in resident.items()})
    batches = list(
        itertools.islice(cut_batches(job.tasks, 0, job.tasks, program.batch_tasks), _MOST_BATCHES)
    )
    with mock.patch.dict(sys.modules, cupy=SimpleNamespace(ndarray=Phantom)):
        for batch in batches:
            program.run(stream, batch, stream.zeros(job.width))
    scale = job.tasks / batches[-1].end_task
    moved = scale * stream.values * job.ring.dtype.itemsize
    seconds = max(moved / A100.bandwidth, job.operations / A100.fp64)
    return Record(
        moved, scale * stream.launches / seconds, stream.most_threads, scale * stream.allocated
    )


def busy_lanes(job: Any) -> float:
    """Return the mean number of lanes that add a term, over all the warps' steps at the leaves."""
    program: Any = program_for(job, A100)
    tree, runs, siblings = job.tree, program.runs, program.siblings
    block, parents = tree.blocks[-1], census(tree, len(tree.blocks) - 1)
    unrolled, steps = program.unrolled, 0.0
    for counts, nodes in zip(parents.counts, parents.nodes, strict=True):
        for split, leaf in block.children_of(counts):
            # A warp's first run is its longest.
            firsts = runs.runs[slice(*runs.run_bounds[leaf[:2]], 32 // siblings)].tolist()
            each = sum(
                (end - first)
                * tripartition_count((unrolled - shape // 8 - shape % 8, *divmod(shape, 8)))
                for word, _, first, end in firsts
                for shape in [word & 0xFFFF]
            )
            steps += nodes * -(-block.ranks[split] // siblings) * each
    return tree.terms / steps


def live_slots(job: Any, hardware: Hardware) -> float:
    """Return the share of the first pass's slots that load a value."""
    program: Any = program_for(job, hardware)
    tables = program.resident()
    first_rounds, streams, starts = (
        tables[f"{name} {job.n} 0"] for name in ("round_starts", "streams", "degree_starts")
    )
    lengths = np.diff(starts)
    rounds = (streams >= 0).reshape(first_rounds[-1], -1).mean(1)
    return float(np.average(rounds, weights=lengths.repeat(np.diff(first_rounds))))
