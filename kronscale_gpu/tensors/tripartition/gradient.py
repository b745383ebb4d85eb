"""The gradient of P_n."""

import math
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from ...backends.job import elements_of
from ...engine import JobStep, Options, Plan, Request, Result, Session, Step, in_domain, planned
from ...errors import whole_number
from ...jobs.gradient.job import GradientJob
from ...rings import Ring, choose_domain, on_host
from ...rings.reproducible import log2
from ..operands import Operands
from ..subsets import MOST_N
from .direct import DirectRoute
from .sides import sides_of_P


@planned
def gradient_P(
    n: int, x: Any, y: Any, z: Any, *, order: str = "colex", **options: Unpack[Options]
) -> Plan[tuple[Any, Any, Any]]:
    """The derivatives of P_n by every entry of x, of y and of z, by the direct route on the CPU.

    dz is the subset convolution of x and y, read at the complements.

    >>> gradient_P(1, [1, 2, 3], [4, 5, 6], [7, 8, 9])[2].tolist()
    [27, 18, 13]
    """
    n = whole_number(n, "n", most=MOST_N)
    request = Request(f"the gradient of P_{n}", options)
    operands = sides_of_P(request, n, (x, y, z), order)
    domain = choose_domain(operands.sides, request.settings.ring, keep_single=True)
    entries, direction = 3 * operands.items * math.comb(3 * n, n), -1 if order == "lex" else 1

    def log2_bound() -> float:
        sizes = sorted(side.log2_largest() for side in operands.sides)
        return log2(math.comb(2 * n, n)) + sizes[1] + sizes[2]

    degrees = [(side, 1) for side in operands.sides]
    step = in_domain(
        request, domain, _slopes(domain.ring, n, operands), degrees, log2_bound, entries
    )
    step = step.then(lambda slopes: tuple(slopes[..., side, ::direction] for side in range(3)))
    return Plan(request, step, (operands.sides,), is_shardable=False)


def _slopes(ring: Ring, n: int, operands: Operands) -> Step:
    """Its result has the axes of the batch, then the side and the subset."""
    shape = *operands.shape, 3, math.comb(3 * n, n)
    points = JobStep(GradientJob(ring=ring, items=operands.items, n=max(n, 1)))

    def action(session: Session, ring: Ring) -> Result:
        if not operands.items:
            return Result(ring.zeros(shape))
        (x, y, z), exponents = operands.rows(session, ring)
        if n:
            sums = session.execute(points, points.job.over(ring).bind(x=x, y=y, z=z))
            for part in sums.reshape(3, -1):  # in thirds, for smaller temporaries
                part[:] = ring.mul(part, ring.lift(DirectRoute(n).scale(ring)))
        else:
            a, b, c = np.broadcast_arrays(*(on_host(elements_of(side, ring)) for side in (x, y, z)))
            sums = np.stack([ring.mul(b, c), ring.mul(a, c), ring.mul(a, b)], 1)
        others = np.stack([sum(exponents) - own + np.zeros(len(sums), int) for own in exponents], 1)
        return Result(sums.reshape(shape), exponents=others.reshape(*shape[:-1], 1))

    step = operands.packing(ring, action, points)
    scaling = math.prod(shape) * 1.5e-9 * ring.cost
    held_bytes = step.held_bytes + math.prod(shape) // 3 * ring.dtype.itemsize
    return replace(step, seconds=step.seconds + scaling, held_bytes=held_bytes, method="direct")
