"""Kronecker products of matrices, applied by Yates's algorithm without being formed."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np

from ..backends.jobs import KronJob, ScaledJob, sizes_through, trailing_groups
from ..backends.native_layouts import MOST_LANES
from ..engine import Options, Result, Run, scaled_sums
from ..engine.accuracy import trace_non_finite
from ..errors import InputError, whole_number
from ..rings import Array, Numbers, Ring, as_numbers, choose_domain, is_on_device, on_host
from .operands import Operands, require_length

Shapes = tuple[tuple[int, int], ...]
_TILE_ENTRIES = 4096  # of vectors: two such tiles fill half of a second-level cache
_MOST_POWER = 64


class _NotFinite(Exception):
    pass


def kron_apply(factors: Sequence[Any], x: Any, **options: Unpack[Options]) -> Any:
    """(factors[0] ⊗ factors[1] ⊗ ...) @ x along x's last axis, as `numpy.kron` orders it.

    The factors are matrices of any shapes, and x's leading axes are a batch.

    >>> hadamard = [[1, 1], [1, -1]]
    >>> kron_apply([hadamard, hadamard], [1, 2, 3, 4]).tolist()
    [10, -2, -4, 0]
    """
    if not hasattr(factors, "__iter__"):
        raise InputError("factors must be a list of matrices")
    matrices = [_matrix(factor, f"factors[{i}]") for i, factor in enumerate(factors)]
    vectors = as_numbers(x, "x")
    shapes = tuple(matrix.array.shape for matrix in matrices)
    rows, columns = (math.prod(shape[axis] for shape in shapes) for axis in (0, 1))
    require_length(vectors, columns, "the product of the factors' widths")
    batch = vectors.array.shape[:-1]
    inputs = [*matrices, vectors]

    with Run("the Kronecker product", options) as run:
        domain = choose_domain(inputs, run.settings.ring, keep_single=True)

        def admit(ring: Ring) -> None:
            jobs = _passes(run, ring, shapes, math.prod(batch), 1, is_on_device(vectors.array))
            sizes = [job.outer * job.sizes()[-1] * job.inner for job in jobs]
            copied = 0 if ring.is_stored_as(vectors) else vectors.array.size
            run.held_bytes = (copied + max(sizes[:-1], default=0) + sizes[-1]) * ring.dtype.itemsize
            run.held_bytes += run.kept_bytes(domain, sizes[-1])
            run.admit(jobs[0], other_operations=sum(job.operations for job in jobs[1:]))

        def compute(ring: Ring) -> Result:
            if not rows * columns * math.prod(batch):
                run.require_bytes(rows * math.prod(batch) * ring.dtype.itemsize)
                return Result(ring.zeros((*batch, rows)))
            admit(ring)
            own = [on_host(ring.encode(matrix)) for matrix in matrices]
            result = apply_factors(run, ring, own, ring.encode(vectors).reshape(-1, columns))
            return Result(result.reshape(*batch, rows), is_vetted=True)

        def log2_bound() -> float:
            if rows * columns * math.prod(batch):
                admit(domain.ring)
            return vectors.log2_largest() + sum(_log2_norm(matrix, 1) for matrix in matrices)

        try:
            return run.evaluate(domain, compute, [(numbers, 1) for numbers in inputs], log2_bound)
        except _NotFinite:
            pass
        trace_non_finite(inputs, domain.ring.dtype)


def evaluate_kron_power(
    U: Any, V: Any, W: Any, s: int, x: Any, y: Any, z: Any, **options: Unpack[Options]
) -> Any:
    """The s-th Kronecker power of the tensor with factors U, V and W, at x, y and z (Lemma 4.1).

    The factors have shape (side, rank). x has U's side to the power s on its last axis, and so
    on; leading axes are a batch. The rank^s terms are never all held at once.

    >>> unit = [[1, 0], [0, 1]]
    >>> evaluate_kron_power(unit, unit, unit, 2, [1, 2, 3, 4], [1, 1, 1, 1], [1, 1, 1, 2])
    14
    """
    s = whole_number(s, "s", most=_MOST_POWER)
    matrices = [_matrix(value, name) for name, value in zip("UVW", (U, V, W), strict=True)]
    sides, ranks = zip(*(matrix.array.shape for matrix in matrices), strict=True)
    if len(set(ranks)) > 1 or 0 in ranks + sides:
        shapes = [matrix.array.shape for matrix in matrices]
        raise InputError(f"U, V and W have shapes {shapes}; each must be (side, rank), not empty")
    operands = Operands(
        [as_numbers(value, name) for name, value in zip("xyz", (x, y, z), strict=True)]
    )
    for operand, side in zip(operands.sides, sides, strict=True):
        require_length(operand, side**s, f"a side of {side} to the power {s}")
    # The leading modes are applied in full, and their terms are the tasks.
    leading = next((k for k in range(s) if ranks[0] ** k >= 4 * MOST_LANES), max(0, s - 1))

    with Run(f"the Kronecker power {s}", options) as run:
        run.identify(matrices, operands.sides)
        domain = choose_domain([*matrices, *operands.sides], run.settings.ring, keep_single=True)

        def admit(ring: Ring) -> ScaledJob:
            job = _power_job(ring, operands.items, ranks[0], sides, leading, s)
            tables = sum(2 * job.tasks * side ** (s - leading) for side in sides) * operands.items
            run.held_bytes = operands.copied_bytes(ring) + tables * ring.dtype.itemsize
            run.admit(job)
            return job

        def form(ring: Ring, job: ScaledJob, *rows: Array) -> Result:
            factors = [on_host(ring.encode(matrix)).T.copy() for matrix in matrices]
            tables = {
                name: apply_factors(run, ring, [factor] * leading, row, side ** (s - leading))
                for name, factor, row, side in zip("xyz", factors, rows, sides, strict=True)
            }
            factors = factors if s else [ring.lift([[1]])] * 3
            return scaled_sums(ring, run.execute(job.bind(factors=factors, **tables)))

        def compute(ring: Ring) -> Result:
            return operands.apply(run, ring, partial(form, ring, admit(ring)))

        def log2_bound() -> float:
            admit(domain.ring)
            growth = math.log2(ranks[0]) + sum(_log2_norm(matrix, 0) for matrix in matrices)
            return sum(side.log2_largest() for side in operands.sides) + (s * growth if s else 0)

        degrees = [(matrix, s) for matrix in matrices] + [(side, 1) for side in operands.sides]
        try:
            return run.evaluate(domain, compute, degrees, log2_bound)
        except _NotFinite:
            pass
        trace_non_finite([numbers for numbers, _ in degrees], domain.ring.dtype)


def _power_job(
    ring: Ring, items: int, rank: int, sides: Sequence[int], leading: int, s: int
) -> ScaledJob:
    return ScaledJob(
        ring=ring,
        items=items,
        n=0,
        blocks=0,
        movable=0,
        block_subsets=0,
        starts=np.array([0, rank**leading], np.int64),
        modes=np.zeros((1, max(1, s - leading)), np.int32),
        shapes=np.array([(rank, *sides) if s else (1, 1, 1, 1)], np.int64),
    ).bind(
        weights=ring.lift([1]),
        kinds=np.zeros(1, np.uint64),
        slots=np.zeros(1, np.int32),
        offsets=np.zeros(1, np.int64),
    )


def _matrix(value: Any, name: str) -> Numbers:
    matrix = as_numbers(value, name)
    if matrix.array.ndim != 2:
        raise InputError(f"{name} has shape {matrix.array.shape}; it must be a matrix")
    return matrix


def _log2_norm(matrix: Numbers, axis: int) -> float:
    """Of the largest sum of absolute values along the axis."""
    sums = np.logaddexp2.reduce(matrix.log2_sizes(), axis, initial=-math.inf)
    return float(sums.max(initial=-math.inf))


def apply_factors(
    run: Run, ring: Ring, factors: Sequence[Array], rows: Array, inner: int = 1
) -> Array:
    """The product applied to each row, read as (columns of the product, inner)."""
    factors = _merge_small(ring, factors)
    outer, end = len(rows), len(factors)
    owns_rows = False
    shapes: Any = tuple(factor.shape for factor in factors)
    for job in _passes(run, ring, shapes, outer, inner, is_on_device(rows)):
        sizes = job.sizes()
        # A tile is read in full before it is written, so a pass of equal sizes can work in place.
        in_place = owns_rows and sizes[0] == sizes[-1]
        target = (
            rows
            if in_place
            else run.placement.empty_like(job, rows, job.outer * sizes[-1] * job.inner)
        )
        own, end = factors[end - len(job.shapes) : end], end - len(job.shapes)
        if run.execute(job.bind(factors=own, source=rows, target=target)).any():
            raise _NotFinite
        rows, owns_rows = target, True
    return rows.reshape(outer, -1)


def _merge_small(ring: Ring, factors: Sequence[Array]) -> list[Array]:
    """Two 2 x 2 factors cost real floats as much arithmetic as their product, and more traffic."""
    merged: list[Array] = []
    for factor in factors:
        if merged and ring.dtype.kind == "f" and merged[-1].size * factor.size <= 16:
            with np.errstate(all="ignore"):
                product = np.kron(merged[-1], factor)
            sizes = abs(product[np.kron(merged[-1] != 0, factor != 0)])
            if ((sizes > 1e-15) & (sizes < 1e15)).all():  # nothing left the float range
                merged[-1] = product
                continue
        merged.append(factor)
    return merged or [ring.lift([[1]])]


def _passes(
    run: Run, ring: Ring, shapes: Shapes, outer: int, inner: int, on_device: bool
) -> list[KronJob]:
    """Jobs that each take some trailing factors through the cache, from the last to the first."""
    shapes = shapes or ((1, 1),)
    whole = KronJob(ring=ring, shapes=shapes, outer=outer, inner=inner, span=inner)
    if run.placement.uses_gpu(whole, on_device):  # which keeps the passes on the device
        return [whole]
    entries = _TILE_ENTRIES // (2 if ring.dtype.kind == "c" else 1)
    jobs = []
    for group in trailing_groups(shapes, entries if inner == 1 else entries // 4, entries // 4):
        own = shapes[group.start : group.stop]
        sizes = sizes_through(own)
        before = outer * math.prod(columns for _, columns in shapes[: group.start])
        span = MOST_LANES * max(1, entries // 2 // max(sizes))
        jobs.append(KronJob(ring=ring, shapes=own, outer=before, inner=inner, span=span))
        inner *= sizes[-1]
    return jobs
