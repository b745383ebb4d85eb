"""Kronecker powers of any tensor that is given by its rank decomposition."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from ...backends.job import Rows, elements_of
from ...backends.scratch import MOST_LANES
from ...engine import (
    JobStep,
    Options,
    Plan,
    Request,
    Result,
    Session,
    Step,
    in_domain,
    planned,
    scaled_sums,
)
from ...errors import InputError, warn, whole_number
from ...jobs.scaled.job import ScaledJob
from ...rings import Array, BinaryField, Floats, Numbers, Ring, as_numbers, choose_domain, on_host
from ...rings.reproducible import log2
from ..norms import largest_sizes
from ..operands import Operands, require_length, rescaled, safe_bits
from .estimates import power_errors
from .factors import as_matrix, log2_norm, without_signs
from .passes import yates_passes

_MOST_POWER = 64


@planned
def evaluate_kron_power(
    U: Any, V: Any, W: Any, s: int, x: Any, y: Any, z: Any, **options: Unpack[Options]
) -> Plan[Any]:
    """Evaluate a Kronecker power of any tensor, from its rank decomposition (Lemma 4.1).

    The rank^s terms are never all held at once.

    Parameters
    ----------
    U, V, W : array_like of shape (side, rank)
        The factors of the tensor. Their sides may differ. In GF(2^k) a plain integer is the bit
        pattern of its size, and one above 1 is warned of, since it might have meant its parity.
    s : int
        The power.
    x, y, z : array_like of shape (..., side ** s)
        The inputs for U, V and W. Leading axes are a batch.

    Returns
    -------
    number or ndarray
        The value in the ring of the input, or an array of values for a batch.

    Examples
    --------
    >>> unit = [[1, 0], [0, 1]]
    >>> evaluate_kron_power(unit, unit, unit, 2, [1, 2, 3, 4], [1, 1, 1, 1], [1, 1, 1, 2])
    14
    """
    s = whole_number(s, "s", most=_MOST_POWER)
    matrices = [as_matrix(value, name) for name, value in zip("UVW", (U, V, W), strict=True)]
    sides, ranks = zip(*(matrix.array.shape for matrix in matrices), strict=True)
    if len(set(ranks)) > 1 or 0 in ranks + sides:
        shapes = [matrix.array.shape for matrix in matrices]
        raise InputError(f"U, V and W have shapes {shapes}; each must be (side, rank), not empty")
    operands = Operands(
        [as_numbers(value, name) for name, value in zip("xyz", (x, y, z), strict=True)]
    )
    for operand, side in zip(operands.sides, sides, strict=True):
        require_length(operand, side**s, f"a side of {side} to the power {s}")
    request = Request(f"the Kronecker power {s}", options)
    ring = choose_domain([*matrices, *operands.sides], request.settings.ring).ring
    matrices = [without_signs(matrix, ring) for matrix in matrices]
    if isinstance(ring, BinaryField):
        _warn_of_plain_integers(matrices)
    return Plan(request, _plan_value(request, matrices, s, operands), (matrices, operands.sides))


def _warn_of_plain_integers(matrices: list[Numbers]) -> None:
    """Warn of entries that a scheme over the integers would mean by their parity."""
    for matrix in matrices:
        if matrix.kind == "integer" and (is_large := on_host(matrix.array) > 1).any():
            return warn(
                f"{matrix.first(is_large)} is read as a bit pattern in GF(2^k), and not by its "
                f"parity; pass {matrix.name} % 2 for a scheme over the integers, or an array of "
                "the field for its elements",
                UserWarning,
            )


def _plan_value(request: Request, matrices: list[Numbers], s: int, operands: Operands) -> Step:
    inputs, settings = [*matrices, *operands.sides], request.settings
    domain = choose_domain(inputs, settings.ring, keep_single=not settings.is_repair)

    def log2_bound() -> float:
        rank = matrices[0].array.shape[1]
        growth = log2(rank) + sum(log2_norm(matrix, 0) for matrix in matrices)
        return sum(side.log2_largest() for side in operands.sides) + (s * growth if s else 0)

    def again(side: Request, items: Array) -> Step:
        return _plan_value(side, matrices, s, operands.select(items))

    step = operands.with_rows(domain.ring, _power(request, domain.ring, matrices, s, operands))
    degrees = [(matrix, s) for matrix in matrices] + [(side, 1) for side in operands.sides]
    return in_domain(request, domain, step, degrees, log2_bound, operands.shape, again)


def _power(
    request: Request, ring: Ring, matrices: list[Numbers], s: int, operands: Operands
) -> Step:
    """Return the step that applies the leading modes in full, and takes their terms as tasks."""
    sides, (rank, *_) = zip(*(matrix.array.shape for matrix in matrices), strict=True)
    leading = next((k for k in range(s) if rank**k >= 4 * MOST_LANES), max(0, s - 1))
    arrays = [on_host(matrix.array).T for matrix in matrices]
    sizes = _power_job(ring, operands.items, rank, sides, leading, s).bind(factors=arrays)
    terms = JobStep(sizes, on_device=operands.homes(ring).on_device)
    passes = [
        yates_passes(
            request,
            ring,
            [array] * leading,
            rows,
            side ** (s - leading),
            on_device=terms.on_device,
        )
        for array, side, rows in zip(arrays, sides, operands.row_counts, strict=True)
    ]

    def action(session: Session, ring: Ring, *given: Rows) -> Result:
        rows = [elements_of(side, ring) for side in given]
        encoded = (on_host(ring.encode(matrix)).T.copy() for matrix in matrices)
        factors, shifts = zip(
            *(_scaled_into_range(session, ring, factor, s) for factor in encoded), strict=True
        )
        tables = {
            name: session.run(step, ring, [factor] * leading, side)[0]
            for name, step, factor, side in zip("xyz", passes, factors, rows, strict=True)
        }
        trailing = list(factors) if s else [ring.lift([[1]])] * 3
        job = terms.job.over(ring).bind(factors=trailing, weights=ring.lift([1]), **tables)
        result = scaled_sums(ring, session.execute(terms, job))
        if not isinstance(ring, Floats):
            return result
        errors = result.errors + power_errors(ring, result.values, factors, s, rows)
        return Result(result.values, errors, s * sum(shifts))

    lines = zip(operands.row_counts, sides, strict=True)
    tables = sum(rows * rank**leading * side ** (s - leading) for rows, side in lines)
    held_bytes = (tables + 2 * rank * sum(sides)) * ring.dtype.itemsize
    return Step("the power", action, [*passes, terms], held_bytes=held_bytes, method="yates")


def _scaled_into_range(session: Session, ring: Ring, factor: Array, s: int) -> tuple[Array, int]:
    """Divide the factor by a power of two, if its s-th power could leave the range of the
    floats.
    """
    if ring.is_exact or not session.numbering.scales_factors:
        return factor, 0
    shift = int(np.frexp(largest_sizes(factor).max())[1])
    return (
        (rescaled(factor, -shift), shift) if (abs(shift) - 2) * s > safe_bits(ring) else (factor, 0)
    )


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
        kinds=np.zeros(1, np.uint64),
        slots=np.zeros(1, np.int32),
        offsets=np.zeros(1, np.int64),
    )
