"""The three operands of a trilinear form: their shapes, their batch, their scale."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..backends.job import Rows, Unreduced
from ..backends.residues import can_reduce
from ..caching import cached_property
from ..engine import JobStep, Result, Session, Step
from ..engine.numberings import Numbering
from ..engine.steps import packing_seconds
from ..errors import InputError
from ..rings import Array, Numbers, Ring, is_on_device, on_host
from ..rings.floats import times_power_of_two
from .norms import largest_sizes, plain_norms

_SAMPLE = 256
broadcast_shape = lru_cache(256)(np.broadcast_shapes)


class _Shaped(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def shape(self) -> tuple[int, ...]: ...


def require_length(numbers: _Shaped, length: int, reason: str) -> None:
    shape = numbers.shape
    if shape[-1:] != (length,):
        found = f"has {shape[-1]} values on its last axis" if shape else "is a single number"
        raise InputError(f"{numbers.name} {found}, but {reason} needs {length}")


def batch_shape(shapes: list[tuple[int, ...]]) -> tuple[int, ...]:
    try:
        return broadcast_shape(*shapes)
    except ValueError:
        raise InputError(f"x, y and z have batch shapes {shapes}, which do not match") from None


class Homes(NamedTuple):
    """Where the operands will be, once they are in their ring."""

    on_device: bool  # some of them
    host_entries: int


class Operands:
    """The sides x, y and z, whose leading axes broadcast to a batch."""

    def __init__(self, sides: Sequence[Numbers]) -> None:
        self.sides = sides
        self.shape = batch_shape([side.array.shape[:-1] for side in sides])
        self.items = math.prod(self.shape)

    @property
    def row_counts(self) -> list[int]:
        return [max(1, side.rows) for side in self._unreduced]

    def select(self, items: Array) -> "Operands":
        """Return these items alone, as a flat batch."""
        if len(items) == self.items:
            return self
        index = np.unravel_index(items, self.shape)
        sides = []
        for side in self.sides:
            array, length = on_host(side.array), side.array.shape[-1]
            is_shared = array.size == length
            rows = (
                array.reshape(1, -1)
                if is_shared
                else np.broadcast_to(array, (*self.shape, length))[index]
            )
            sides.append(side.with_array(rows))
        return Operands(sides)

    def denominators(self, more_axes: int = 0) -> list[Array] | None:
        """Return each side's denominator for each item of a batch, with so many axes after them."""
        if self.items < 2:
            return None
        by_side = (side.denominators(1) for side in self.sides)
        return [found.reshape(found.shape + (1,) * more_axes) for found in by_side]

    def homes(self, ring: Ring) -> Homes:
        on_host = [
            side.numbers.size
            for side in self._unreduced
            if not (is_on_device(side.numbers.array) and ring.is_stored_as(side.numbers))
        ]
        return Homes(len(on_host) < len(self.sides), sum(on_host))

    def _copied_entries(self, ring: Ring, side: Numbers) -> int:
        if self._is_partly_broadcast(side):
            return self.items * side.array.shape[-1]
        return 0 if ring.is_stored_as(side) else side.array.size

    def _is_partly_broadcast(self, side: Numbers) -> bool:
        return math.prod(side.array.shape[:-1]) not in (1, self.items)

    def with_rows(self, ring: Ring, step: Step) -> Step:
        """Wrap a step that takes a ring and the rows of x, y and z, so that it needs only
        the ring.
        """
        if not self.items:
            return Step("no items", lambda _, ring: Result(ring.zeros(0)))

        def action(session: Session, ring: Ring) -> Result:
            rows, exponents = self.rows(session, ring)
            return session.run(step, ring, *rows).shifted(sum(exponents))

        return self.packing_step(ring, action, step)

    def packing_step(self, ring: Ring, action: Callable[..., Any], step: Step | JobStep) -> Step:
        """Return a step with the cost of `rows`, which its action must call."""
        alone, threaded, held_bytes = 0.0, 0.0, 0
        for side, rows in zip(self.sides, self._unreduced, strict=True):
            entries = self._copied_entries(ring, side)
            held_bytes += entries * ring.dtype.itemsize
            if can_reduce(ring, rows.numbers.array):
                threaded += packing_seconds(ring, entries, is_reducible=True)
            else:
                alone += packing_seconds(ring, entries)
            if not ring.is_exact:  # for the norms
                threaded += side.array.size * ring.dtype.itemsize * 1e-10
        return Step(
            "packing x, y and z",
            action,
            [step],
            seconds=alone,
            threaded_seconds=threaded,
            held_bytes=held_bytes,
        )

    @cached_property
    def _unreduced(self) -> list[Unreduced]:
        found = []
        for side in self.sides:
            if self._is_partly_broadcast(side):
                shape = *self.shape, side.array.shape[-1]
                side = replace(side, array=np.broadcast_to(on_host(side.array), shape))
            found.append(Unreduced(side, math.prod(side.array.shape[:-1])))
        return found

    def rows(self, session: Session, ring: Ring) -> tuple[Sequence[Rows], list[Any]]:
        """Return each side as a matrix, and the power of two that each row was divided by."""
        if ring.is_exact:
            return self._unreduced, [0, 0, 0]
        matrices, exponents, copied = [], [], 0
        for side in self._unreduced:
            matrix = side.over(ring)
            exponents.append(_out_of_range_exponents(session.numbering, ring, matrix))
            if isinstance(exponents[-1], np.ndarray):
                session.record("scales", side.numbers.name, exponents[-1])
                copied += matrix.nbytes
                session.require_more(copied)
                matrix = rescaled(on_host(matrix), -exponents[-1][:, None])
            matrices.append(matrix)
        return matrices, exponents


def rescaled(matrix: Array, exponents: Any) -> Array:
    """Multiply by powers of two. No entry becomes 0, so that the estimates of underflow see it."""
    result = times_power_of_two(matrix, exponents)
    result[(result == 0) & (matrix != 0)] = np.finfo(matrix.dtype).smallest_subnormal
    return result


def safe_bits(ring: Ring) -> int:
    """Return how many bits from 1 three numbers may be, for their product to stay well in range."""
    return (128 if ring.is_single else 1024) // 6


def _out_of_range_exponents(numbering: Numbering, ring: Ring, matrix: Array) -> Any:
    """Return the exponent of each row that is out of the safe range, or just 0 if none is.

    A sample of the row decides that, unless it is all zeros.
    """
    step, safe = max(1, matrix.shape[1] // _SAMPLE), safe_bits(ring)
    sample, exponents = on_host(matrix[:, ::step]), np.zeros(len(matrix), np.int32)
    sizes = plain_norms(sample)  # at most 2^5 times the largest entry
    least, most = 2.0 ** (6 - safe), 2.0 ** (safe - 1)
    if len(sizes) == 1 and least < sizes[0] < most:
        return 0
    if not len(suspects := np.flatnonzero(~((sizes > least) & (sizes < most)))):
        return 0
    largest = numbering.magnitudes(sample[suspects]).max(1)
    if step > 1 and not is_on_device(matrix):
        for place in np.flatnonzero((largest == 0) | (abs(np.frexp(largest)[1]) > safe)):
            largest[place] = largest_sizes(matrix[suspects[place], None])[0]
    exponents[suspects] = np.frexp(largest)[1]
    exponents[abs(exponents) <= safe] = 0
    return exponents if exponents.any() else 0
