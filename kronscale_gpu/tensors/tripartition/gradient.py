"""The gradient of P_n."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any, Unpack

import numpy as np

from ...backends.job import elements_of
from ...engine import JobStep, Options, Plan, Request, Result, Session, Step, in_domain, planned
from ...errors import whole_number
from ...jobs.gradient.job import GradientJob
from ...rings import Array, Floats, Ring, choose_domain, on_host
from ...rings.reproducible import log2
from ..operands import Operands
from ..subsets import MOST_N
from .direct import DirectRoute
from .gradient_check import checked_gradient
from .sides import sides_of_P

_CHUNK = 1 << 15  # entries, so that temporaries stay in cache


@planned
def gradient_P(
    n: int, x: Any, y: Any, z: Any, *, order: str = "colex", **options: Unpack[Options]
) -> Plan[tuple[Array, Array, Array]]:
    """Differentiate P_n by every entry of x, of y and of z, by the direct route on the CPU.

    Parameters
    ----------
    n : int
        The size of each of the three parts.
    x, y, z : array_like of shape (..., C(3n, n)), or dict
        A value for each n-set. Leading axes are a batch, and broadcast. A dict maps sets or
        bitmasks to values, and what it leaves out is 0.
    order : {"colex", "lex"}
        The order of the last axis: that of `subsets(n)`, or that of `itertools.combinations`.

    Returns
    -------
    dx, dy, dz : ndarray
        The derivatives, in the order of the inputs. dz is the subset convolution of x and y, read
        at the complements.

    Examples
    --------
    >>> gradient_P(1, [1, 2, 3], [4, 5, 6], [7, 8, 9])[2].tolist()
    [27, 18, 13]
    """
    n = whole_number(n, "n", most=MOST_N)
    request = Request(f"the gradient of P_{n}", options)
    operands = sides_of_P(request, n, (x, y, z), order)
    direction = -1 if order == "lex" else 1
    step = _plan_gradient(request, n, operands)
    step = step.then(lambda gradient: tuple(gradient[..., side, ::direction] for side in range(3)))
    return Plan(request, step, (operands.sides,), is_shardable=False)


def _plan_gradient(request: Request, n: int, operands: Operands) -> Step:
    settings, shape = request.settings, (*operands.shape, 3, math.comb(3 * n, n))
    domain = choose_domain(operands.sides, settings.ring, keep_single=not settings.is_repair)

    def log2_bound() -> float:
        sizes = sorted(side.log2_largest() for side in operands.sides)
        return log2(math.comb(2 * n, n)) + sizes[1] + sizes[2]

    def again(side: Request, items: Array) -> Step:
        return _plan_gradient(side, n, operands.select(items))

    step, degrees = _plan_sums(domain.ring, n, operands), [(side, 1) for side in operands.sides]
    return in_domain(request, domain, step, degrees, log2_bound, shape, again)


def _plan_sums(ring: Ring, n: int, operands: Operands) -> Step:
    """Return the step that gives the derivatives as (item, side, subset)."""
    shape = operands.items, 3, math.comb(3 * n, n)
    points = JobStep(GradientJob(ring=ring, items=operands.items, n=max(n, 1)))

    def action(session: Session, ring: Ring) -> Result:
        if not operands.items:
            return Result(ring.zeros(shape))
        (x, y, z), exponents = operands.rows(session, ring)
        if n:
            sums = session.execute(points, points.job.over(ring).bind(x=x, y=y, z=z))
            _scale(ring, sums.reshape(-1), DirectRoute(n).scale(ring))
        else:
            a, b, c = np.broadcast_arrays(*(on_host(elements_of(side, ring)) for side in (x, y, z)))
            with np.errstate(all="ignore"):
                sums = np.stack([ring.mul(b, c), ring.mul(a, c), ring.mul(a, b)], 1)
        result = Result(sums.reshape(shape))
        if isinstance(ring, Floats) and n:
            rows = [elements_of(side, ring) for side in (x, y, z)]
            result = checked_gradient(session, ring, n, result.values, rows, points.job.operations)
        others = np.stack(
            [sum(exponents) - exponent + np.zeros(len(sums), int) for exponent in exponents], 1
        )
        return result.shifted(others[..., None] if others.any() else 0)

    step = operands.packing_step(ring, action, points)
    scaling = math.prod(shape) * 1.5e-9 * ring.cost
    return replace(step, seconds=step.seconds + scaling, method="direct")


def _scale(ring: Ring, values: Array, scale: Fraction) -> None:
    factor = ring.lift(scale)
    with np.errstate(all="ignore"):
        for first in range(0, len(values) if scale != 1 else 0, _CHUNK):
            values[first : first + _CHUNK] = ring.mul(values[first : first + _CHUNK], factor)
