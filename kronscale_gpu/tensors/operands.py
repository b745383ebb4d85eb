"""The three operands of a trilinear form: their shapes, their batch, their scale."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..engine import Result, Run
from ..errors import InputError
from ..rings import Array, Numbers, Ring, is_on_device, on_host
from ..rings.floats import times_power_of_two

_SAMPLE = 256


def require_length(numbers: Numbers, length: int, reason: str) -> None:
    shape = numbers.array.shape
    if shape[-1:] != (length,):
        found = f"has {shape[-1]} values on its last axis" if shape else "is a single number"
        raise InputError(f"{numbers.name} {found}, but {reason} needs {length}")


class Operands:
    """x, y and z, whose leading axes broadcast to a batch."""

    def __init__(self, sides: Sequence[Numbers]) -> None:
        self.sides = sides
        shapes = [side.array.shape[:-1] for side in sides]
        try:
            self.shape = np.broadcast_shapes(*shapes)
        except ValueError:
            raise InputError(f"x, y and z have batch shapes {shapes}, which do not match") from None
        self.items = math.prod(self.shape)

    def copied_bytes(self, ring: Ring) -> int:
        """What conversion to the ring allocates."""
        entries = 0
        for side in self.sides:
            entries += 0 if ring.is_stored_as(side) else side.array.size
            entries += self.items * side.array.shape[-1] * self._is_partly_broadcast(side)
        return entries * ring.dtype.itemsize

    def _is_partly_broadcast(self, side: Numbers) -> bool:
        return math.prod(side.array.shape[:-1]) not in (1, self.items)

    def apply(self, run: Run, ring: Ring, form: Callable[..., Result]) -> Result:
        """form(x, y, z) on rows of elements, shaped as the batch."""
        if not self.items:
            return Result(ring.zeros(self.shape))
        rows, exponents = self.rows(run, ring)
        result = form(*rows)
        if any(exponent.any() for exponent in exponents):
            result = result.times_power_of_two(sum(exponents))
        return result.reshape(self.shape)

    def rows(self, run: Run, ring: Ring) -> tuple[list[Array], list[Array]]:
        """Each side as a matrix, and the power of two that each row was divided by."""
        run.begin_work()
        matrices, exponents = [], []
        for side in self.sides:
            elements, length = ring.encode(side), side.array.shape[-1]
            if self._is_partly_broadcast(side):
                elements = np.broadcast_to(on_host(elements), (*self.shape, length)).copy()
            matrix = elements.reshape(-1, length)
            exponents.append(_wild_exponents(ring, matrix))
            if exponents[-1].any():
                run.held_bytes += matrix.nbytes
                run.require_bytes(run.held_bytes)
                matrix = times_power_of_two(on_host(matrix), -exponents[-1][:, None])
            matrices.append(matrix)
        return matrices, exponents


def _wild_exponents(ring: Ring, matrix: Array) -> Array:
    """The scale of rows so large or small that a product of three could leave the float range.

    A sample of each row is enough to tell, unless it is all zeros.
    """
    if ring.is_exact:
        return np.zeros(1, int)
    step = max(1, matrix.shape[1] // _SAMPLE)
    largest = abs(on_host(matrix[:, ::step])).max(1)
    tame = np.finfo(ring.dtype).maxexp // 6
    suspects = np.flatnonzero((largest == 0) | (abs(np.frexp(largest)[1]) > tame))
    if step > 1 and not is_on_device(matrix):
        for row in suspects:
            parts = matrix[row].view(largest.dtype)
            largest[row] = max(parts.max(), -parts.min())
    exponents = np.frexp(largest)[1]
    return np.where(abs(exponents) > tame, exponents, 0)
