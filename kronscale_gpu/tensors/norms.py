"""The sizes of rows of floats, from which errors are estimated. Each takes one quick pass."""

import itertools
import math
from collections.abc import Sequence
from functools import cache, partial, reduce
from typing import NamedTuple

import numpy as np

from ..backends import cuda, native
from ..backends.interface import Batch
from ..backends.job import Rows, elements_of
from ..engine import Request, Result
from ..engine.scheduler import in_threads
from ..rings import Array, Floats, Ring, is_on_device, on_host
from ..rings.floats import times_power_of_two

_RUN = 8192  # entries; BLAS starts no thread for a product this short
_CHUNK = 1 << 17
_THREAD_BYTES = 1 << 22  # fewer are read before a thread has started


class Sizes(NamedTuple):
    """The Euclidean norm and the largest part of each row."""

    norms: Array
    largest: Array


def sizes_of(request: Request, matrices: Sequence[Array]) -> list[Sizes]:
    """Measure the rows of each matrix. The native backend reads each row only once."""
    if all(map(is_on_device, matrices)):
        measured = [Sizes(*cuda.row_sizes(matrix).T[:2]) for matrix in matrices]
        if all(is_within_reach(side.largest, matrices[0].dtype) for side in measured):
            return measured
    if request.devices.cpu.name != "native" or any(map(is_on_device, matrices)):
        return [Sizes(norms(matrix), largest_sizes(matrix)) for matrix in matrices]
    parts = list(map(real_parts, matrices))
    shares = max(1, min(request.threads, sum(part.nbytes for part in parts) // _THREAD_BYTES))
    starts = [0, *itertools.accumulate(map(len, parts))]
    found, ring = np.zeros((shares, starts[-1], 2)), f"float{8 * parts[0].itemsize}"

    def measure(share: int) -> None:
        for rows, start in zip(parts, starts, strict=False):
            count, length = rows.shape
            first, end = (max(count, length) * border // shares for border in (share, share + 1))
            batch = Batch(first, end, 0, length) if count > length else Batch(0, count, first, end)
            fields = {"rows": rows, "out": found[share, start + batch.first_item :]}
            native.run_routine("norms", ring, fields, batch)

    if shares > 1:
        in_threads([partial(measure, share) for share in range(shares)], lambda: None, lambda: None)
        lengths, largest = np.hypot.reduce(found[..., 0]), found[..., 1].max(0)
    else:
        measure(0)
        lengths, largest = found[0].T
    if not is_within_reach(largest, matrices[0].dtype):
        lengths = np.concatenate(list(map(norms, matrices)))
    return [Sizes(lengths[a:b], largest[a:b]) for a, b in itertools.pairwise(starts)]


def is_within_reach(largest: Array, dtype: np.dtype) -> bool:
    """Say whether plain sums of squares give the norms of rows with these largest parts."""
    reach = _reach(dtype)
    is_tiny = largest.min() < 1 / reach and largest[largest < 1 / reach].any()
    return not (largest.max() >= reach or is_tiny)


@cache
def _reach(dtype: np.dtype) -> float:
    """Return the factor around 1 within which squares stay far inside the range of the floats."""
    return 2.0 ** (np.finfo(dtype).maxexp // 3)


def real_parts(matrix: Array) -> Array:
    return np.ascontiguousarray(matrix).view(matrix.dtype.char.lower())


def plain_norms(matrix: Array) -> Array:
    """Return the rows' Euclidean norms, which are wrong where squares overflow or underflow."""
    if is_on_device(matrix):
        return cuda.row_sizes(matrix)[:, 0]
    parts = real_parts(matrix)
    whole = parts.shape[1] // _RUN * _RUN
    runs, rest = parts[:, :whole].reshape(len(parts), -1, _RUN) if whole else None, parts[:, whole:]
    with np.errstate(all="ignore"):
        squares = np.vecdot(rest, rest).astype(float)
        return np.sqrt(squares if runs is None else squares + np.vecdot(runs, runs).sum(1, float))


def norms(matrix: Array) -> Array:
    """Return the rows' Euclidean norms, at any scale."""
    found, reach = plain_norms(matrix), _reach(matrix.dtype)
    if len(extreme := np.flatnonzero(~((found > 1 / reach) & (found < reach)))):
        rows = on_host(matrix) if len(extreme) == len(matrix) else on_host(matrix)[extreme]
        if (largest := largest_sizes(rows)).any():
            exponents = np.frexp(largest)[1]
            scaled = plain_norms(times_power_of_two(rows, -exponents[:, None]))
            found[extreme] = times_power_of_two(scaled, exponents)
    return found


def largest_sizes(matrix: Array) -> Array:
    """Return the largest real or imaginary part of each row, in absolute value."""
    if is_on_device(matrix):
        return cuda.row_sizes(matrix)[:, 1]
    parts = real_parts(matrix)
    # In pieces, so that the second look at each finds it in the cache.
    pieces = (parts[:, first : first + _CHUNK] for first in range(0, parts.shape[1], _CHUNK))
    return np.max([np.maximum(piece.max(1), -piece.min(1)) for piece in pieces], 0).astype(float)


def least_size(array: Array, skips_zeros: bool) -> float:
    """Return the least absolute value of any entry. On a card, its larger part stands for it."""
    flat = array.reshape(-1)
    if is_on_device(flat):
        return float(cuda.row_sizes(flat.reshape(1, -1))[0, 3 if skips_zeros else 2])
    chunks = (abs(flat[first : first + _CHUNK]) for first in range(0, len(flat), _CHUNK))
    return min(float(c.min(initial=np.inf, where=c > 0 if skips_zeros else True)) for c in chunks)


def with_underflow(result: Result, ring: Ring, sides: Sequence[Rows], terms: int) -> Result:
    """Add to a sum's errors what underflow may take from so many products, of an entry a side."""
    if not isinstance(ring, Floats):
        return result
    tables = [elements_of(side, ring) for side in sides]
    if math.prod(min(1, least_size(table, skips_zeros=True)) for table in tables) > ring.tiny:
        return result
    growth = math.prod(np.maximum(1, largest_sizes(table)) for table in tables)
    return result._replace(errors=result.errors + ring.tiny * terms * growth)


def unevenness(sides: Sequence[Sizes]) -> Array:
    """Return about 1 / sqrt(k), at most 1, where the least even side has k entries that matter.

    Rounding errors at that many entries average out.
    """
    with np.errstate(all="ignore"):
        shares = [2 * side.largest / side.norms for side in sides]
    return np.fmin(reduce(np.maximum, shares), 1)
