"""The matchings connectivity tensor H_q."""

import math
from typing import Any, Unpack

import numpy as np

from ..engine import Options, Result, Run
from ..errors import BudgetError, InputError, whole_number
from ..rings import Array, Ring, as_numbers, choose_domain
from .connectivity_scaling import scaling
from .fingerprints import places, terms_of_H
from .operands import Operands, require_length

MOST_DIRECT, MOST_SCALED, MOST_BLOCK = 8, 7, 6


def evaluate_H(
    q: int, x: Any, y: Any, z: Any, *, block: int | None = None, **options: Unpack[Options]
) -> Any:
    """The sum of x[f] y[g] z[h] over the fingerprints whose degrees satisfy f + g = h, and whose
    matchings together make one cycle or are all empty.

    The sides follow `fingerprints(q)`, and leading axes are a batch. With `block`, the sum goes by
    Kronecker scaling over blocks of that many vertices, which holds in characteristic 2 only. That
    demonstrates the theorem, and saves nothing at these sizes.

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
    with Run(f"H_{q}", options) as run:
        domain = choose_domain(operands.sides, run.settings.ring)
        if block and (domain.exact or domain.ring.lift(2) != 0):
            raise InputError(
                "the scaling of H_q holds in characteristic 2 only; pass ring=2 or a field "
                "GF(2^k), or leave block= out"
            )

        def form(ring: Ring, *sides: Array) -> Result:
            rows = zip(*np.broadcast_arrays(*sides), strict=True)
            with np.errstate(all="ignore"):
                sums = np.array([ring.total(_terms(run, ring, q, block, *row)) for row in rows])
            return Result(sums[:, 0], abs(sums[:, 1]) * getattr(ring, "epsilon", 0))

        def log2_bound() -> float:
            return math.log2(terms_of_H(q).shape[1]) + sum(s.log2_largest() for s in operands.sides)

        def compute(ring: Ring) -> Result:
            return operands.apply(run, ring, lambda *sides: form(ring, *sides))

        return run.evaluate(domain, compute, [(side, 1) for side in operands.sides], log2_bound)


def _terms(run: Run, ring: Ring, q: int, block: int | None, x: Array, y: Array, z: Array) -> Array:
    if block and q:
        return ring.mul(scaling(q, block).contract(run, ring, x, y), z)
    first, second, third = terms_of_H(q)
    return ring.mul(ring.mul(x[first], y[second]), z[third])
