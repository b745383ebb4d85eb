"""The sum over roots of unity, an item at a time."""

import numpy as np

from ...backends.interface import Batch
from ...backends.reference import rows_of
from ...rings import Array, Poll
from .. import circles
from .job import PermanentRootsJob, Wanted

_CHUNK = 1024  # points


def run(job: PermanentRootsJob, batch: Batch, poll: Poll) -> Array:
    out = np.zeros((batch.items, 2, job.width // 2), complex)
    operands = (rows_of(job, name, batch) for name in ("owners", "rows", "columns"))
    for sums, owner, rows, columns in zip(out, *operands, strict=True):
        matrix = job.operands["matrices"][owner].reshape(job.height, job.length)
        if not rows.any():
            empty = columns if job.wanted == Wanted.MINORS else job.wanted == Wanted.VALUE
            sums[0] = empty if batch.first_task == 0 else 0
        elif job.wanted != Wanted.MINORS and _cost(job, "columns", columns) < _cost(
            job, "rows", rows
        ):
            sums[:] = _sums(job, matrix.T, columns, rows, batch, poll).swapaxes(1, 2).reshape(2, -1)
        else:
            sums[:] = _sums(job, matrix, rows, columns, batch, poll).reshape(2, -1)
    return (out if job.ring.dtype.kind == "c" else out.real).reshape(batch.items, -1)


def _cost(job: PermanentRootsJob, name: str, pattern: Array) -> int:
    points = circles.point_count(np.sort(pattern[pattern > 0]))
    return 0 if job.items > len(job.operands[name]) and points <= 32 else points


def _share(copies: Array, tasks: int, batch: Batch) -> range:
    points, choices, line = circles.point_count(copies), 1, len(copies)
    while (line := line - 1) and choices < tasks:
        choices *= int(copies[line]) + 1
    ends = batch.first_task, batch.end_task
    return range(*(choices * task // tasks * (points // choices) for task in ends))


def _sums(
    job: PermanentRootsJob, matrix: Array, rows: Array, columns: Array, batch: Batch, poll: Poll
) -> Array:
    """Return (value or error, row, column). The last two axes have length 1 unless they
    are wanted.
    """
    down = np.argsort(rows, kind="stable")[np.count_nonzero(rows == 0) :]
    across, is_gradient = np.flatnonzero(columns), job.wanted == Wanted.GRADIENT
    copies, powers, picked = rows[down], columns[across], matrix[np.ix_(down, across)]
    if job.wanted != Wanted.VALUE:
        powers = powers - np.eye(len(across), dtype=int)
    powers, radii = powers.reshape(-1, len(across)), np.sqrt(copies)[:, None]
    # Each column sum counts as at least this, since what cancels inside it does not show.
    least = 0.7 * (radii * np.maximum(abs(picked.real), abs(picked.imag))).max(0)
    share = _share(copies, job.tasks, batch)
    values, sizes = 0, (least**powers).prod(1) * len(share)
    for first in share[::_CHUNK]:
        poll()
        x, weights = circles.points_at(copies, np.arange(first, min(first + _CHUNK, share.stop)))
        terms = ((x @ picked)[:, None] ** powers).prod(2) * weights[:, None]
        values += x.T @ terms if is_gradient else terms.sum(0)
        sizes += (abs(terms.real) + abs(terms.imag)).sum(0)
    factors = circles.scale(copies) / circles.point_count(copies)
    factors *= columns[across] if is_gradient else 1
    growth = np.maximum(1, 2.1 * len(down) * least.max()) ** copies.sum() * len(share)
    errors = 2**-52 * sizes * (radii if is_gradient else 1) * factors * np.sqrt(copies.sum())
    errors += 1e-300 * growth * np.maximum(1, factors)
    out = np.zeros((2, len(rows) if is_gradient else 1, len(columns) if job.wanted else 1), complex)
    places = np.ix_(down if is_gradient else np.arange(1), across if job.wanted else np.arange(1))
    out[0][places], out[1][places] = values * factors, errors
    return out


def values_per_task(job: PermanentRootsJob) -> int:
    across = min(circles.MOST_INDICES, max(job.height, job.length))
    return job.width + min(_CHUNK, job.products) * across ** (1 + bool(job.wanted)) // 4
