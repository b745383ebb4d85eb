"""Comparing a sum of rank-one terms with P_d, entry by entry."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ...engine import JobStep, Session, Step
from ...files import as_text
from ...jobs.colex import masks_of_size
from ...jobs.entries.job import EntriesJob
from ...rings import Array, Ring
from ...rings.reproducible import exact_parts
from .restriction import Terms

_PRODUCT_SECONDS = 4e-11
_ENTRY_SECONDS, _ENTRY_BYTES = 1.5e-7, 120  # to bring one entry of U, V and W into shape
_AT_ONCE = 1 << 21  # products between two looks at the clock, where BLAS does not make them


def plan_comparison(d: int, rank: int, action: Callable[..., Any]) -> Step:
    """Return the step that compares every entry over the rationals or in floats."""
    side = math.comb(3 * d, d)
    return Step(
        "comparing every entry",
        action,
        seconds=side**3 * (rank * _PRODUCT_SECONDS + 5e-9) + 3 * side * rank * _ENTRY_SECONDS,
        held_bytes=side * rank * _ENTRY_BYTES + 32 * side**2,
        method="entries",
        backend="numpy",
    )


def plan_comparison_in_ring(
    d: int, ring: Ring, u: Array, v: Array, elements: Callable[[Ring], Sequence[Array]]
) -> Step:
    """Return the step that compares every entry in a finite ring. `u` and `v` give its cost."""
    (side, rank), counts = u.shape, [np.count_nonzero(side, 0) for side in (u, v)]
    products = int(counts[0] @ counts[1]) // side
    rows = JobStep(
        EntriesJob(ring=ring, side=side, rank=rank, products=products), is_auxiliary=True
    )

    def action(session: Session) -> bool:
        u, v, w = elements(ring)
        operands = {"u": u, "v": v, "w": w.T, "masks": masks_of_size(3 * d, d)}
        job = rows.job.over(ring, rank=u.shape[1])
        job = job.bind(**{name: np.ascontiguousarray(array) for name, array in operands.items()})
        return bool(u.size) and not session.execute(rows, job).any()

    seconds, held_bytes = 3 * u.size * _ENTRY_SECONDS, u.size * _ENTRY_BYTES
    return Step(
        "comparing every entry",
        action,
        [rows],
        seconds=seconds,
        held_bytes=held_bytes,
        method="entries",
    )


def _slices(
    session: Session, d: int, step: int, entries: Callable[[int, slice], Array]
) -> Iterator[tuple[Array, Array]]:
    """Yield the entries at (A, B, C) beside those of P_d, for each A and `step` subsets B."""
    masks = masks_of_size(3 * d, d)
    for row, first in itertools.product(range(len(masks)), range(0, len(masks), step)):
        session.keep_time(row / len(masks))
        rows = slice(first, first + step)
        yield entries(row, rows), (masks[row] | masks[rows, None] | masks) == 2 ** (3 * d) - 1


def _step(side: Array, is_blas: bool) -> int:
    return max(1, _AT_ONCE * (1000 if is_blas else 1) // max(1, side.size))


def _in_integers(terms: Terms) -> tuple[list[Array], int]:
    """Return U, V, W and the weights as whole numbers, and the denominator of their sum."""
    denominator = math.lcm(*(c.denominator for c in terms.coefficients))
    weights = np.array([int(c * denominator) for c in terms.coefficients], object)
    largest = math.prod(int(abs(side).max(initial=0)) for side in terms.sides)
    # Below 2^53 floats hold every partial sum exactly, and BLAS does the work.
    dtype = float if max(largest * abs(weights).sum(), denominator) < 2**53 else object
    return [array.astype(dtype) for array in (*terms.sides, weights)], denominator


def holds_exactly(session: Session, d: int, terms: Terms) -> bool:
    (u, v, w, weights), denominator = _in_integers(terms)
    step = _step(w, w.dtype != object)
    slices = _slices(session, d, step, lambda a, b: (v[b] * (u[a] * weights)) @ w.T)
    return all(
        np.array_equal(found, wanted.astype(w.dtype) * denominator) for found, wanted in slices
    )


def residual(session: Session, d: int, terms: Terms) -> float:
    """Return the largest error of any entry."""
    (u, v, w), weights = terms.sides, np.array(terms.coefficients)
    slices = _slices(session, d, _step(w, True), lambda a, b: (v[b] * (u[a] * weights)) @ w.T)
    with np.errstate(all="ignore"):
        return float(np.max([abs(found - wanted).max() for found, wanted in slices]))


def rational_parts(matrices: Sequence[Any]) -> list[list[Array]]:
    """Return matrices of Fractions that all decompose P_d just if these floats and their scale do.

    A complex tensor T equals P_d if both Re T and Re T + Im T do.
    """
    real_and_imaginary = np.frompyfunc(exact_parts, 1, 2)
    u, v, w, scale = (real_and_imaginary(np.asarray(entries, object)) for entries in matrices)
    # Each term becomes four, by the parts of U and V, with a power of i that W takes in.
    w = w[0] * scale[0] - w[1] * scale[1], w[0] * scale[1] + w[1] * scale[0]
    real_by_power, imaginary_by_power = (w[0], -w[1], -w[0]), (w[1], w[0], -w[1])
    choices = [(a, b) for a in (0, 1) for b in (0, 1) if a + b == 0 or (u[a].any() and v[b].any())]
    left, right = np.hstack([u[a] for a, _ in choices]), np.hstack([v[b] for _, b in choices])
    real, imaginary = (
        np.hstack([by_power[a + b] for a, b in choices])
        for by_power in (real_by_power, imaginary_by_power)
    )
    return [
        [left, right, last] for last in ([real, real + imaginary] if imaginary.any() else [real])
    ]


def first_fault(session: Session, d: int, terms: Terms, tolerance: float) -> str:
    """Describe the first wrong entry, and say so if all entries are off by one factor."""
    (u, v, w), weights = terms.sides, np.array(terms.coefficients)
    denominator, masks = 1, masks_of_size(3 * d, d)
    if u.dtype.kind not in "fc":
        (u, v, w, weights), denominator = _in_integers(terms)

    def first_wrong(unit: Any) -> tuple[tuple[int, ...], Any, bool] | None:
        slices = _slices(session, d, len(masks), lambda a, b: (v[b] * (u[a] * weights)) @ w.T)
        for a, (found, wanted) in enumerate(slices):
            is_right = abs(
                found - np.where(wanted, np.array(unit, found.dtype), 0)
            ) <= tolerance * abs(unit)
            if not is_right.all():
                b, c = np.argwhere(~is_right)[0]
                return (a, b, c), found[b, c], wanted[b, c]
        return None

    with np.errstate(all="ignore"):
        if not (fault := first_wrong(denominator)):
            return "its entries are right only up to rounding"
        places, found, wanted = fault
        is_scaled = wanted and found != 0 and not first_wrong(found)
    value = found if terms.sides[0].dtype.kind in "fc" else Fraction(int(found), denominator)
    text = _entry_text(masks, places, value, wanted)
    if is_scaled:
        return (
            f"{text}. Every entry is off by that factor, so multiply scale= by {as_text(1 / value)}"
        )
    return text


def first_fault_in_ring(session: Session, d: int, ring: Ring, elements: Sequence[Array]) -> str:
    (u, v, w), masks = elements, masks_of_size(3 * d, d)
    slices = _slices(session, d, len(masks), lambda a, b: ring.matmul(ring.mul(v[b], u[a]), w.T))
    for a, (found, wanted) in enumerate(slices):
        for b, c in np.argwhere(found != ring.lift(wanted))[:1]:
            return (
                f"{_entry_text(masks, (a, b, c), ring.decode(found)[b, c], wanted[b, c])} in {ring}"
            )
    raise AssertionError("no entry is wrong after all; please report this")


def _entry_text(masks: Array, places: Sequence[int], found: Any, wanted: bool) -> str:
    a, b, c = ({i for i in range(63) if masks[place] >> i & 1} for place in places)
    return f"its entry at A = {a}, B = {b}, C = {c} is {as_text(found)}, and not {int(wanted)}"
