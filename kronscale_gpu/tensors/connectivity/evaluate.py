"""The matchings connectivity tensor H_q."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np

from ...backends.job import Rows, elements_of
from ...engine import (
    CappedStep,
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
from ...errors import BudgetError, InputError, whole_number
from ...rings import Array, Ring, as_numbers, choose_domain
from ...rings.reproducible import log2
from ..kronecker.products import multiply
from ..norms import with_underflow
from ..operands import Operands, require_length
from .fingerprints import TERM_COUNTS, TERMS, places, terms_of_H
from .scaling import scaling

MOST_DIRECT, MOST_SCALED, MOST_BLOCK = 8, 7, 6
_LISTING_SECONDS = 1.5e-6  # a term


@planned
def evaluate_H(
    q: int, x: Any, y: Any, z: Any, *, block: int | None = None, **options: Unpack[Options]
) -> Plan[Any]:
    """Evaluate the matchings connectivity tensor H_q.

    That is the sum of x[f] y[g] z[h] over the fingerprints whose degrees satisfy f + g = h, and
    whose matchings together make one cycle or are all empty.

    Parameters
    ----------
    q : int
        The number of vertices, at most 8.
    x, y, z : array_like
        A value for each of `fingerprints(q)` along the last axis. Leading axes are a batch.
    block : int, optional
        Sum by Kronecker scaling over blocks of this many vertices, for q up to 7. That holds in
        characteristic 2 only. It demonstrates the theorem, and saves nothing at these sizes.

    Returns
    -------
    number or ndarray
        The value in the ring of the input, or an array of values for a batch.

    Examples
    --------
    >>> evaluate_H(2, [1] * 5, [1] * 5, [1] * 5)
    12
    """
    q = whole_number(q, "q")
    block = None if block is None else min(whole_number(block, "block", 1), max(q, 1))
    limit = MOST_DIRECT if block is None else MOST_SCALED
    if q > limit or (block or 0) > MOST_BLOCK:
        raise BudgetError(
            f"H_{q} is past the limits: q up to {MOST_DIRECT}, or up to {MOST_SCALED} with blocks "
            f"of up to {MOST_BLOCK}; choose a smaller one"
        )
    operands = Operands(
        [as_numbers(side, name).on_host() for name, side in zip("xyz", (x, y, z), strict=True)]
    )
    for side in operands.sides:
        require_length(side, len(places(q)), f"H_{q}, with its fingerprints,")
    request = Request(f"H_{q}", options)
    return Plan(request, _plan_value(request, q, block, operands))


def _plan_value(request: Request, q: int, block: int | None, operands: Operands) -> Step:
    domain = choose_domain(operands.sides, request.settings.ring)
    if block and (domain.exact or domain.ring.lift(2) != 0):
        raise InputError(
            "the scaling of H_q holds in characteristic 2 only; pass ring=2 or a field GF(2^k), or "
            "leave block= out"
        )

    def log2_bound() -> float:
        return log2(TERM_COUNTS[q]) + sum(side.log2_largest() for side in operands.sides)

    def again(side: Request, items: Array) -> Step:
        return _plan_value(side, q, block, operands.select(items))

    ring, items = domain.ring, operands.items
    step = _by_scaling(ring, q, block, items) if block and q else _term_by_term(ring, q, items)
    degrees = [(side, 1) for side in operands.sides]
    step = in_domain(
        request, domain, operands.with_rows(ring, step), degrees, log2_bound, operands.shape, again
    )
    return step if block and q else _after_listing(q, step)


def _after_listing(q: int, step: Step) -> Step:
    def action(session: Session) -> Any:
        terms_of_H(q, session.keep_time)
        return session.run(step)

    seconds = 0 if q in TERMS else _LISTING_SECONDS * TERM_COUNTS[q]
    return Step(
        "listing the terms", action, [step], seconds=seconds, held_bytes=48 * TERM_COUNTS[q]
    )


def _each_row(
    session: Session, ring: Ring, sides: Sequence[Rows], terms: Callable[..., Array]
) -> Result:
    rows, sums = np.broadcast_arrays(*(elements_of(side, ring) for side in sides)), []
    for done, row in enumerate(zip(*rows, strict=True)):
        session.keep_time(done / len(rows[0]))
        with np.errstate(all="ignore"):
            sums.append(ring.total(terms(*row)))
    return scaled_sums(ring, np.array(sums))


def _term_by_term(ring: Ring, q: int, items: int) -> Step:
    def action(session: Session, ring: Ring, *sides: Rows) -> Result:
        a, b, c = TERMS[q]
        # numpy has no carry-less or 128-bit product.
        times = partial(multiply, session, ring) if ring.cost > 4 else ring.mul
        result = _each_row(session, ring, sides, lambda x, y, z: times(times(x[a], y[b]), z[c]))
        return with_underflow(result, ring, sides, len(a))

    return Step(
        "a product for each term",
        action,
        seconds=items * (3e-5 + TERM_COUNTS[q] * (3e-8 if ring.is_exact else 1e-8)),
        held_bytes=6 * TERM_COUNTS[q] * max(8, ring.dtype.itemsize),
        method="direct",
        backend="numpy",
    )


def _by_scaling(ring: Ring, q: int, block: int, items: int) -> Step:
    def action(session: Session, ring: Ring, *sides: Rows) -> Result:
        scaled = scaling(q, block, session.keep_time)
        return _each_row(
            session, ring, sides, lambda x, y, z: ring.mul(scaled.contract(session, ring, x, y), z)
        )

    seconds = (1 + items) * 2e-5 * TERM_COUNTS[q]
    return CappedStep(
        "listing the summands, and their products", action, seconds=seconds, method="scaled"
    )
