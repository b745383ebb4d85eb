"""How each native kernel lays out its scratch memory.

The kernels take their buffers from this scratch and fail if it runs out, so these sizes are
upper bounds that every test checks.
"""

import math
from functools import lru_cache, singledispatch
from typing import Any, NamedTuple

import numpy as np

from .colex import binomial_table
from .jobs import DirectJob, GradientJob, Job, KronJob, ScaledJob, table_size
from .sieve_jobs import (
    DeterminantJob,
    GroupedPermanentJob,
    HafnianJob,
    LevelledJob,
    PermanentJob,
    ProductJob,
    SubsetsJob,
)

MOST_LANES = 16
_SLACK = 16_384  # for alignment


class Layout(NamedTuple):
    scratch_bytes: int
    grain: int
    fields: dict[str, Any]


def value_bytes(job: Job) -> int:
    """The size of one element in each lane of the widest vectors."""
    return 128 if job.ring.dtype.kind == "c" else 64


def lanes(job: Job) -> int:
    return value_bytes(job) // job.ring.dtype.itemsize


@singledispatch
def layout(job: Job, workers: int, memory: int) -> Layout:
    """For each of `workers` threads, within `memory` bytes if it can be done."""
    raise NotImplementedError(job.kernel)


_MOST_EXPANDED = 6  # Pass::max_expanded
# What a value costs to move, against one that is read: written and read back, or first touched.
_STORE_COST, _FRESH_PAGE_COST = 2.5, 2.0


@layout.register
def _direct(job: DirectJob, workers: int, memory: int) -> Layout:
    copies = 2 if isinstance(job, GradientJob) else 1
    sharers = -(-workers // max(1, job.items))
    passes, scratch_bytes = _direct_passes(
        job.n, job.signs, job.leaf_bits, job.ring.dtype.itemsize, copies, sharers, memory
    )
    grain = 2 ** (3 * job.n - passes[0][0] - job.leaf_bits) if passes else 1
    if copies == 2:  # each batch returns a whole gradient, so there should be few
        grain = max(grain, job.tasks // 2 ** (4 * sharers - 1).bit_length())
    fields = {
        "passes": np.array(passes, np.int64).reshape(-1, 2),
        "binomials": binomial_table(),
        "signs": job.signs,
        "leaf_bits": job.leaf_bits,
    }
    return Layout(scratch_bytes, grain, fields)


@lru_cache(256)
def _direct_passes(
    n: int, signs: bool, leaf_bits: int, itemsize: int, copies: int, sharers: int, memory: int
) -> tuple[list[tuple[int, int]], int]:
    """The (folded, expanded) elements of each pass that move the least data.

    The first pass reads the whole input once for each point of its folded elements, and keeps a
    table for each point of its expanded ones: there lies the trade of time against memory.
    """
    top = 3 * n - leaf_bits
    fixed = (3 * max(2**leaf_bits, 2 * MOST_LANES) + 4096) * (itemsize + 2) + _SLACK
    if top == 0:
        return [], fixed
    fixed += 64 * (4096 + 16 * itemsize)
    least_folded = min(top, signs + (sharers - 1).bit_length())
    plans = []
    for folded in range(least_folded, min(top, max(least_folded, 14)) + 1):
        for expanded in range(min(_MOST_EXPANDED, top - folded) + 1):
            for radix in (1, 3, _MOST_EXPANDED):
                whole, rest = divmod(top - folded - expanded, radix)
                passes = [(folded, expanded), *[(0, rest)] * (rest > 0), *[(0, radix)] * whole]
                if folded + expanded == 0:
                    continue
                left, moved, kept = 3 * n, table_size(n, 3 * n) * 2.0 ** (folded - signs), 0
                for fold, expand in passes:
                    left -= fold + expand
                    moved += _STORE_COST * table_size(n, left) * 2.0 ** (3 * n - signs - left)
                    kept += (table_size(n, left) + 16 * (n + 2)) * 2**expand
                size = fixed + 3 * copies * kept * itemsize + 16 * 2 ** (folded + expanded)
                size += 2048 * len(passes)
                cost = moved + _FRESH_PAGE_COST * kept * sharers
                plans.append((max(size, memory), cost, passes, size))
    return min(plans)[2:]


@layout.register
def _scaled(job: ScaledJob, workers: int, memory: int) -> Layout:
    breadth = 16_384 // value_bytes(job)  # three such tables sit in the first-level cache, or near
    unread = job.mode_shapes()[:, ::-1, 1:].cumprod(1)[:, ::-1] * (job.modes >= 0)[..., None]
    values = unread.sum((1, 2)).max() + 4 * breadth
    places = unread.max() * 8 * MOST_LANES
    fields = {"breadth": breadth, "most_modes": job.modes.shape[1]}
    return Layout(math.ceil(values * value_bytes(job) + places) + _SLACK, 1, fields)


@layout.register
def _kron(job: KronJob, workers: int, memory: int) -> Layout:
    widest = max(job.sizes())
    vectors = 1 if job.inner == 1 else -(-job.span // lanes(job))
    return Layout(2 * widest * vectors * value_bytes(job) + _SLACK, 1, {"widest": widest})


def _in_lanes(job: Job, values: int, other_bytes: int = 0) -> Layout:
    """For a kernel that has a task in each lane, and keeps so many values for it."""
    return Layout(values * value_bytes(job) + other_bytes + _SLACK, MOST_LANES, {})


@layout.register
def _permanent(job: PermanentJob, workers: int, memory: int) -> Layout:
    room = (8 * job.columns + job.width) * isinstance(job, GroupedPermanentJob)
    return _in_lanes(job, (len(job.copies) + job.inner + 2) * job.columns + job.degree + 1 + room)


@layout.register
def _hafnian(job: HafnianJob, workers: int, memory: int) -> Layout:
    sizes = [(job.state_size(d) + 8) * (1 + (d > job.outer)) for d in range(job.pairs)]
    return _in_lanes(job, sum(sizes))


@layout.register
def _levelled(job: LevelledJob, workers: int, memory: int) -> Layout:
    return _in_lanes(job, job.form_count + 2 * job.widest + job.width)._replace(grain=lanes(job))


@layout.register
def _determinant(job: DeterminantJob, workers: int, memory: int) -> Layout:
    values = (job.order + 1) * job.order << job.inner
    return _in_lanes(job, values, 8 * job.variables * job.order**2)._replace(grain=lanes(job))


@layout.register
def _subsets(job: SubsetsJob, workers: int, memory: int) -> Layout:
    tables = (2 * job.widest + 1) * job.longest * job.ring.dtype.itemsize
    return Layout(tables + 2 * job.widest + _SLACK, 1, {"binomials": binomial_table()})


@layout.register
def _products(job: ProductJob, workers: int, memory: int) -> Layout:
    return Layout(0, 1, {})
