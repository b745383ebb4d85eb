"""Kronecker products of matrices, applied by Yates's algorithm without being formed."""

import math
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from ...backends import cuda
from ...engine import Options, Plan, Request, Result, Session, Step, in_domain, planned
from ...engine.steps import packing_seconds
from ...errors import InputError
from ...rings import (
    Array,
    Floats,
    Numbers,
    Ring,
    as_array,
    as_numbers,
    choose_domain,
    is_on_device,
    on_host,
)
from ...rings.reproducible import log2_magnitudes, log2_sums
from ..operands import require_length
from .estimates import with_underflow
from .passes import yates_passes

_CHUNK = 1 << 15  # entries


@planned
def kron_apply(factors: Sequence[Any], x: Any, **options: Unpack[Options]) -> Plan[Any]:
    """Multiply by a Kronecker product of matrices, without forming it (Yates's algorithm).

    Parameters
    ----------
    factors : sequence of array_like
        Matrices of any shapes, in the order of `numpy.kron`.
    x : array_like
        The last axis is as long as the product of the factors' widths. Leading axes are a batch.

    Returns
    -------
    ndarray
        (factors[0] ⊗ factors[1] ⊗ ...) @ x along the last axis, in the ring of the input.

    Examples
    --------
    >>> hadamard = [[1, 1], [1, -1]]
    >>> kron_apply([hadamard, hadamard], [1, 2, 3, 4]).tolist()
    [10, -2, -4, 0]
    """
    if not hasattr(factors, "__iter__"):
        if (stack := as_array(factors, "factors")) is None or not stack.ndim:
            raise InputError("factors must be a list of matrices")
        factors = list(stack)
    matrices = [as_factor(factor, f"factors[{i}]") for i, factor in enumerate(factors)]
    vectors = as_numbers(x, "x")
    rows, columns = (math.prod(m.array.shape[axis] for m in matrices) for axis in (0, 1))
    require_length(vectors, columns, "the product of the factors' widths")
    request, shape = Request("the Kronecker product", options), (*vectors.array.shape[:-1], rows)

    def beside_x(values: Any) -> Any:
        """Move a result that a repair, or a change of precision, made on the host."""
        is_moved = not is_on_device(values) and values.size and values.dtype.kind in "fc"
        return cuda.copy_beside(vectors.array, values) if is_moved else values

    step = _plan_product(request, matrices, vectors, shape)
    stays = is_on_device(vectors.array) and vectors.is_float and request.devices.gpu(True)
    return Plan(request, step.then(beside_x) if stays else step)


def _plan_product(
    request: Request, matrices: list[Numbers], vectors: Numbers, shape: tuple[int, ...]
) -> Step:
    inputs, settings = [*matrices, vectors], request.settings
    domain = choose_domain(inputs, settings.ring, keep_single=not settings.is_repair)

    def log2_bound() -> float:
        return vectors.log2_largest() + sum(log2_norm(matrix, 1) for matrix in matrices)

    def again(side: Request, items: Array) -> Step:
        selected = on_host(vectors.array).reshape(-1, vectors.array.shape[-1])[items]
        return _plan_product(side, matrices, vectors.with_array(selected), (len(items), shape[-1]))

    step = _plan_passes(request, domain.ring, matrices, vectors, shape)
    degrees = [(n, 1) for n in inputs]
    return in_domain(request, domain, step, degrees, log2_bound, shape, again)


def _plan_passes(
    request: Request, ring: Ring, matrices: list[Numbers], vectors: Numbers, shape: tuple[int, ...]
) -> Step:
    outer, inputs = math.prod(shape[:-1]), [*matrices, vectors]
    if not vectors.array.size * math.prod(shape):
        zeros, held_bytes = (outer, shape[-1]), math.prod(shape) * ring.dtype.itemsize
        return Step("zeros", lambda _, ring: Result(ring.zeros(zeros)), held_bytes=held_bytes)
    on_device = is_on_device(vectors.array) and ring.is_stored_as(vectors)
    arrays = [on_host(matrix.array) for matrix in matrices]
    passes = yates_passes(request, ring, arrays, outer, on_device=on_device)

    def action(session: Session, ring: Ring) -> Result:
        factors = [on_host(ring.encode(matrix)) for matrix in matrices]
        rows = ring.encode(vectors).reshape(outer, -1)
        values, state = session.run(passes, ring, factors, rows)
        if isinstance(ring, Floats):
            return with_underflow(ring, values, factors, rows, state)
        return Result(values)

    copied = sum(numbers.array.size for numbers in inputs if not ring.is_stored_as(numbers))
    return Step(
        "packing the factors and x",
        action,
        [passes],
        seconds=packing_seconds(ring, copied),
        held_bytes=copied * ring.dtype.itemsize,
        method="yates",
    )


def as_factor(value: Any, name: str) -> Numbers:
    matrix = as_numbers(value, name)
    if matrix.array.ndim != 2:
        raise InputError(f"{name} has shape {matrix.array.shape}; it must be a matrix")
    return matrix


def log2_norm(matrix: Numbers, axis: int) -> float:
    """Return log2 of the largest sum of absolute values along the axis."""
    lines, largest = np.moveaxis(on_host(matrix.array), axis, 1), -math.inf
    step = max(1, _CHUNK // max(1, lines.shape[1]))
    for first in range(0, len(lines), step):
        logs = log2_magnitudes(lines[first : first + step])
        groups = np.arange(len(logs)).repeat(logs.shape[1])
        largest = max(largest, log2_sums(logs.ravel(), groups, len(logs)).max())
    return largest
