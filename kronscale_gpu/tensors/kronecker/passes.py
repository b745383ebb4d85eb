"""Yates's algorithm as passes, each of which takes some factors through the cache."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ...backends import cuda
from ...backends.scratch import MOST_LANES
from ...engine import JobStep, Request, Session, Step
from ...errors import BudgetError
from ...jobs.kron.job import (
    LARGE_FACTOR,
    MOST_FACTOR_SIZE,
    KronJob,
    Shapes,
    sizes_through,
    trailing_groups,
)
from ...rings import Array, Ring, is_on_device
from .blas import blas_pass, suits_blas

_TILE_ENTRIES = 4096  # of vectors: two such tiles fill half of a second-level cache
FRESH_BYTE_SECONDS = 1e-10  # for the system to clear a target's pages
_MOST_MERGED_BITS = 50
_UNLIMITED = 1 << 62


class PassState(NamedTuple):
    """What happened to the floats over all passes."""

    is_finite: bool
    may_underflow: bool
    may_be_small: bool  # a result may be below LEAST_UNREPORTED

    @classmethod
    def of(cls, session: Session, probe: float, on_gpu: bool) -> "PassState":
        """Read the size of the jobs' sums. The native kernels tell of underflow, and a card
        of small results.
        """
        is_told = not on_gpu and session.devices.cpu.name == "native"
        return cls(probe < math.inf, bool(probe) or not is_told, bool(probe) or not on_gpu)


def yates_passes(
    request: Request,
    ring: Ring,
    factors: Sequence[Array],
    outer: int,
    inner: int = 1,
    *,
    on_device: bool = False,
    is_auxiliary: bool = False,
) -> Step:
    """Return a step that applies the Kronecker product of the factors to `outer` rows.

    The step takes a ring, factors like these in it, and the rows, and gives the products and a
    PassState. A row is read as (columns of the product, inner).
    """
    runs = _mergeable(ring, factors)
    planned = _merged(factors, runs, np.ones((1, 1), int))
    shapes = tuple(factor.shape for factor in planned)
    gpu = None if is_auxiliary else request.devices.gpu(on_device)
    on_gpu, most = gpu is not None, _UNLIMITED
    if gpu and not on_device:  # two streams, each with a pass's two sides
        most = max(
            1, gpu.capacity(request.settings.memory or _UNLIMITED) // (4 * ring.dtype.itemsize)
        )
    passes, after = [], inner
    for group in _gpu_groups(shapes, inner, most) if on_gpu else _groups(ring, shapes, inner):
        group_shapes = shapes[group.start : group.stop]
        span = MOST_LANES * max(1, _tile(ring) // 2 // max(sizes_through(group_shapes)))
        if on_gpu:
            span = min(after, max(1, most // max(sizes_through(group_shapes[::-1]))))
        job = KronJob(
            ring=ring,
            shapes=group_shapes,
            outer=outer * math.prod(columns for _, columns in shapes[: group.start]),
            inner=after,
            span=span,
        ).bind(factors=planned[group.start : group.stop], stays=on_device)
        by_blas = not on_gpu and suits_blas(request, job)
        passes.append(
            (group, job, blas_pass(job) if by_blas else JobStep(job, is_auxiliary, on_device))
        )
        after *= job.sizes()[-1]

    def works_in_place(number: int) -> bool:
        """Say whether a pass may overwrite its source. A GPU may have to redo a batch from it."""
        _, job, step = passes[number]
        is_tiled = isinstance(step, JobStep) and not on_gpu
        return number > 0 and is_tiled and job.sizes()[0] == job.sizes()[-1]

    def action(session: Session, ring: Ring, factors: Sequence[Array], rows: Array) -> Any:
        merged, probe = _merged(factors, runs, ring.lift([[1]])), 0.0
        for number, (group, job, step) in enumerate(passes):
            if works_in_place(number):
                target = rows
            elif on_gpu and is_on_device(rows):
                target = cuda.empty_beside(rows, _target_size(job))
            else:
                target = np.empty(_target_size(job), ring.dtype)
            group_factors = merged[group.start : group.stop]
            bound = job.over(ring).bind(factors=group_factors, source=rows, target=target)
            if isinstance(step, JobStep):
                probe += float(abs(session.execute(step, bound).item()))
            else:  # BLAS does not tell whether it underflowed
                probe += 1 if session.run(step, bound) else math.inf
            rows = target
        return rows.reshape(outer, -1), PassState.of(session, probe, on_gpu)

    made = [_target_size(job) for i, (_, job, _) in enumerate(passes) if not works_in_place(i)]
    itemsize = 0 if on_gpu and on_device else ring.dtype.itemsize
    return Step(
        "Yates's algorithm",
        action,
        [step for *_, step in passes],
        seconds=sum(made) * itemsize * FRESH_BYTE_SECONDS,
        held_bytes=max(map(sum, itertools.pairwise([0, *made]))) * itemsize,
    )


def apply_factors(
    session: Session, ring: Ring, factors: Sequence[Array], rows: Array, is_auxiliary: bool = False
) -> Array:
    """Apply factors in an exact ring, to rows whose size was not known at planning."""
    step = yates_passes(session, ring, factors, len(rows), is_auxiliary=is_auxiliary)
    return session.follow(step, ring, factors, rows)[0]


def _target_size(job: KronJob) -> int:
    return job.outer * job.sizes()[-1] * job.inner


def _gpu_groups(shapes: Shapes, inner: int, most: int) -> list[range]:
    """Group all factors into one pass, unless a row is too long for a card."""
    if max(sizes_through(shapes[::-1])) * inner <= most:
        return [range(len(shapes))]
    return trailing_groups(shapes, most if inner == 1 else math.isqrt(most), math.isqrt(most))


def _tile(ring: Ring) -> int:
    return _TILE_ENTRIES // (2 if ring.dtype.kind == "c" else 1)


def _groups(ring: Ring, shapes: Shapes, inner: int) -> Iterator[range]:
    """Yield the factors of each pass, from the last to the first. A large one is taken alone."""
    later = _tile(ring) // 4
    for group in trailing_groups(shapes, _tile(ring) if inner == 1 else later, later):
        if any(math.prod(shapes[i]) > LARGE_FACTOR for i in group):
            yield from (range(i, i + 1) for i in reversed(group))
        else:
            yield group


def merged_factors(ring: Ring, factors: Sequence[Array]) -> list[Array]:
    """Return factors in a ring as the passes apply them."""
    return _merged(factors, _mergeable(ring, factors), ring.lift([[1]]))


def _merged(factors: Sequence[Array], runs: list[range], unit: Array) -> list[Array]:
    if (largest := max((factor.size for factor in factors), default=0)) > MOST_FACTOR_SIZE:
        raise BudgetError(
            f"a factor has {largest:,} entries, above the limit of {MOST_FACTOR_SIZE:,}; apply it "
            "in slices of its rows"
        )
    with np.errstate(all="ignore"):  # a result that is not finite is traced afterwards
        return [reduce(kron, factors[run.start : run.stop]) for run in runs] if factors else [unit]


def kron(a: Array, b: Array) -> Array:
    """Return the Kronecker product over the last two axes, for arrays of any library."""
    product = a[..., :, None, :, None] * b[..., None, :, None, :]
    return product.reshape(*product.shape[:-4], a.shape[-2] * b.shape[-2], -1)


def _mergeable(ring: Ring, factors: Sequence[Array]) -> list[range]:
    """Find the runs of factors that are better applied as their product.

    In real floats, two factors of 2 x 2 cost as much arithmetic as their product, and more traffic.
    """
    runs: list[range] = []
    size, bits = 0, 0  # of the last run; its product's entries are within 2^-bits and 2^bits
    for index, factor in enumerate(factors):
        is_small = ring.dtype.kind == "f" and factor.dtype != object and factor.size <= 16
        factor_bits = int(abs(np.frexp(factor)[1]).max()) + 1 if is_small else _MOST_MERGED_BITS
        if runs and size * factor.size <= 16 and bits + factor_bits < _MOST_MERGED_BITS:
            runs[-1] = range(runs[-1].start, index + 1)
            size = size * factor.size
            bits = bits + factor_bits
        else:
            runs.append(range(index, index + 1))
            size, bits = factor.size, factor_bits
    return runs
