"""The order in which a product's factors are applied, and how each is.

Identities are skipped, a sparse factor is a stage of its own, and factors that shrink the table
go before those that grow it. Neighbouring dense factors share their passes.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...backends import cuda
from ...engine import JobStep, Request, Session, Step
from ...jobs.kron.job import sizes_through
from ...jobs.sparse.job import SparseJob
from ...rings import Array, Ring, is_on_device
from .factors import Factor
from .passes import FRESH_BYTE_SECONDS, PassState, yates_passes

_LEAST_INNER = 16  # A shorter axis would leave the lanes idle, so its identities are applied.
_MOST_APPLIED_IDENTITY = 4  # between two dense factors, where skipping it would cost a pass
_MOST_GROWTH = 2  # of a table on the way, beyond the input and the result, before it is reordered


def staged(
    request: Request, ring: Ring, factors: Sequence[Factor], outer: int, on_device: bool
) -> Step:
    """Return a step that takes a ring, each factor's entries in it, and the rows of x."""
    extents = [factor.shape[1] for factor in factors]
    stages, sizes = [], [0]
    for run in _runs(factors):
        place = outer * math.prod(extents[: run.start]), math.prod(extents[run.stop :])
        if factors[run.start].is_sparse:
            stage = _sparse_stage(request, ring, factors[run.start], *place, on_device)
        else:
            arrays = [factors[mode].numbers.array for mode in run]
            stage = yates_passes(request, ring, arrays, *place, on_device=on_device)
        # Each stage holds its own result, and the one before is still alive.
        held_bytes = 0 if on_device else sizes[-1] * ring.dtype.itemsize
        stages.append((run, replace(stage, held_bytes=stage.held_bytes + held_bytes)))
        extents[run.start : run.stop] = [factors[mode].shape[0] for mode in run]
        sizes.append(outer * math.prod(extents))

    def action(session: Session, ring: Ring, entries: Sequence[Array], rows: Array) -> Any:
        states = []
        for run, stage in stages:
            rows, state = session.run(stage, ring, entries[run.start : run.stop], rows)
            states.append(state)
        are_finite, may_underflow, may_be_small = zip(*states, strict=True)
        overall = PassState(all(are_finite), any(may_underflow), may_be_small[-1])
        return rows.reshape(outer, -1), overall

    return Step("the factors in turn", action, [stage for _, stage in stages])


def is_one_stage(factors: Sequence[Factor]) -> bool:
    """Say whether all factors are dense, and share their passes."""
    is_dense = not any(factor.is_sparse for factor in factors)
    return is_dense and _runs(factors) == [range(len(factors))]


def _runs(factors: Sequence[Factor]) -> list[range]:
    """Return one or more runs of factors that are applied together, in their turn."""
    applied = _applied(factors)
    shapes = tuple(factor.shape for factor in reversed(factors))
    sizes = sizes_through(shapes)
    is_reordered = max(sizes) > _MOST_GROWTH * max(sizes[0], sizes[-1])

    def growth(mode: int) -> int:
        rows, columns = factors[mode].shape
        return (rows > columns) - (rows < columns) if is_reordered else 0

    def kind(mode: int) -> Any:
        return applied[mode], growth(mode), mode if factors[mode].is_sparse else None

    groups = (list(modes) for key, modes in itertools.groupby(range(len(factors)), kind) if key[0])
    runs = [range(modes[0], modes[-1] + 1) for modes in groups]
    return sorted(runs, key=lambda run: (growth(run.start), -run.start))


def _applied(factors: Sequence[Factor]) -> list[bool]:
    """Say which factors are applied: all but the identities that are worth skipping."""
    applied = [not factor.is_identity for factor in factors]
    if not any(applied):  # One of them makes the copy, and finds what is not finite.
        applied[min(range(len(factors)), key=lambda mode: factors[mode].numbers.size)] = True
        return applied
    for is_identity, group in itertools.groupby(
        range(len(factors)), lambda mode: factors[mode].is_identity
    ):
        modes = list(group)
        first, end = modes[0], modes[-1] + 1
        if not is_identity or first == 0 or any(f.is_sparse for f in factors[first - 1 : end + 1]):
            continue
        order = math.prod(factors[mode].shape[0] for mode in modes)
        if order < _LEAST_INNER if end == len(factors) else order <= _MOST_APPLIED_IDENTITY:
            applied[first:end] = [True] * len(modes)
    return applied


def _sparse_stage(
    request: Request, ring: Ring, factor: Factor, outer: int, inner: int, on_device: bool
) -> Step:
    (rows, columns), entry_count = factor.shape, factor.numbers.size
    job = SparseJob(
        ring=ring, rows=rows, columns=columns, entry_count=entry_count, outer=outer, inner=inner
    )
    step = JobStep(job.bind(stays=on_device), on_device=on_device)
    on_gpu, size = request.devices.gpu(on_device) is not None, outer * rows * inner

    def action(session: Session, ring: Ring, entries: Sequence[Array], source: Array) -> Any:
        stays = on_gpu and is_on_device(source)
        target = cuda.empty_beside(source, size) if stays else np.empty(size, ring.dtype)
        bound = step.job.over(ring).bind(
            starts=factor.starts,
            indices=factor.indices,
            entries=entries[0],
            source=source,
            target=target,
        )
        return target, PassState.of(
            session, float(abs(session.execute(step, bound).item())), on_gpu
        )

    held_bytes = 0 if on_gpu and on_device else size * ring.dtype.itemsize
    return Step(
        "a sparse factor",
        action,
        [step],
        seconds=held_bytes * FRESH_BYTE_SECONDS,
        held_bytes=held_bytes,
    )
