"""Long arrays of machine integers on their way into an exact ring, in one pass and with no GIL."""

from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from ..rings import Array, BinaryField, Modular, Numbers, Ring
from . import native
from .interface import Batch
from .job import Job, Unreduced

AnyJob = TypeVar("AnyJob", bound=Job)

_LEAST_ENTRIES = 1 << 12  # For fewer, numpy is done before a new ring's weights are known.
_THREAD_ENTRIES = 1 << 19  # Fewer are reduced before a thread has started.
_AT_ONCE = 1 << 25  # entries for each thread, between two chances for Ctrl-C
_FROM_THE_START = np.zeros(1, np.int64)


def can_reduce(ring: Ring, array: Any) -> bool:
    """Say whether `reduce_runs` takes this ring, and this array or its rows."""
    return (
        isinstance(ring, Modular | BinaryField)
        and isinstance(array, np.ndarray)
        and array.dtype.kind in "biu"
        and array.dtype.isnative
        and array.flags.c_contiguous
        and array.flags.aligned
        and native.KERNELS is not None
    )


def reduce_runs(ring: Ring, integers: Any, starts: Array, target: Array, threads: int = 1) -> bool:
    """Fill each row of a contiguous target from a flat array, beginning at its entry of `starts`.

    Return False if some integer is not in the field. Then `Ring.encode` can say which.
    """
    is_outside = np.zeros(1, bool)
    fields = _ring_fields(ring) | {
        "integers": integers,
        "kind": ord(integers.dtype.kind),
        "bytes": integers.itemsize,
        "starts": starts,
        "target": target,
        "threads": max(1, min(threads, target.size // _THREAD_ENTRIES)),
        "is_outside": is_outside,
    }
    batch = Batch(0, len(starts), 0, target.shape[-1])
    native.run_routine("residues", ring.kernel_name, fields, batch)
    return not is_outside[0]


@lru_cache(64)
def _ring_fields(ring: Ring) -> dict[str, Any]:
    """Return what kernels/residues/cpu.cpp needs to know of the ring."""
    one = int(ring.units[0])  # A product divides by this.
    largest = 2**ring.degree - 1 if isinstance(ring, BinaryField) else int(ring.constants[0]) - 1
    return {
        "constants": ring.constants,
        "weights": ring.lift([one, one << 32, 1 << 64]),
        "largest_element": np.array([largest], np.uint64),
    }


def encode_into(ring: Ring, numbers: Numbers, target: Array) -> None:
    """Write a short, flat array of any numbers into the target, as `Ring.encode` gives them."""
    array = np.ascontiguousarray(numbers.array) if ring.is_exact else None
    if not (can_reduce(ring, array) and reduce_runs(ring, array, _FROM_THE_START, target)):
        target[:] = ring.encode(numbers)


def reduced(job: AnyJob, threads: int = 1) -> AnyJob:
    """Return the job with every operand in its ring."""
    rows = {
        name: _rows_over(job.ring, operand, threads)
        for name, operand in job.operands.items()
        if isinstance(operand, Unreduced)
    }
    return job.bind(**rows) if rows else job


def _rows_over(ring: Ring, operand: Unreduced, threads: int) -> Array:
    array, step = operand.numbers.array, threads * _AT_ONCE
    if array.size < _LEAST_ENTRIES or not can_reduce(ring, array):
        return operand.over(ring)
    integers, elements = array.reshape(-1), np.empty(array.size, ring.dtype)
    for first in range(0, array.size, step):
        part = elements[first : first + step]
        if not reduce_runs(ring, integers[first:], _FROM_THE_START, part, threads):
            return operand.over(ring)
    return elements.reshape(operand.rows, -1)
