"""The gradient of P_n."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, Unpack

import numpy as np

from ...backends.job import elements_of
from ...engine import JobStep, Options, Plan, Request, Result, Session, Step, in_domain, planned
from ...errors import InputError
from ...jobs.colex import Sizes, counts_of
from ...jobs.gradient.job import GradientJob
from ...jobs.tree.leaves import lengths_of
from ...rings import Array, Floats, Ring, choose_domain, on_host
from ...rings.machine_types import checked_dtype, in_dtype
from ...rings.reproducible import log2
from ..operands import Operands
from ..subsets import checked_sizes, name_of_P
from .direct import DirectRoute
from .gradient_check import checked_gradient, split_sides
from .sides import as_tables, read_sides
from .sliced.sources import FunctionSource

_CHUNK = 1 << 15  # entries, so that temporaries stay in cache


@planned
def gradient_P(
    n: int | Sequence[int],
    x: Any,
    y: Any,
    z: Any,
    *,
    order: str = "colex",
    dtype: Any = None,
    **options: Unpack[Options],
) -> Plan[tuple[Array, Array, Array]]:
    """Differentiate P_n by every entry of x, of y and of z, by the direct route on the CPU.

    Parameters
    ----------
    n : int or (int, int, int)
        The size of all three parts, or of each.
    x, y, z : array_like, dict or collection of sets
        A value for each set, as for `evaluate_P`. Leading axes are a batch, and broadcast. A lazy
        array is read whole, and a function is refused.
    order : {"colex", "lex"}
        The order of the last axis: that of `subsets(n)`, or that of `itertools.combinations`.
    dtype : data-type, optional
        A machine type in place of Python's integers, as for `kron_apply`.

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
    n = checked_sizes(n)
    request = Request(f"the gradient of {name_of_P(n)}", options)
    sides = read_sides(n, (x, y, z), order)
    for side in sides:
        if isinstance(side, FunctionSource):
            raise InputError(
                f"{side.name} is a function, but a gradient is as large as its sides and needs "
                f"them whole; pass {side.name}(subsets({side.size}, of={side.elements_in_all}))"
            )
    operands = as_tables(request, n, sides)

    def by_side(gradient: Array) -> tuple[Array, ...]:
        sides = split_sides(n, gradient)
        # Copies, since torch takes no array with negative strides.
        return tuple(side[..., ::-1].copy() if order == "lex" else side for side in sides)

    step = _plan_gradient(request, n, operands, checked_dtype(dtype)).then(by_side)
    return Plan(request, step, (operands.sides,), is_shardable=False)


def _plan_gradient(request: Request, n: Sizes, operands: Operands, dtype: Any = None) -> Step:
    settings, counts = request.settings, counts_of(n)
    shape = *operands.shape, sum(lengths_of(counts))
    domain = choose_domain(operands.sides, settings.ring, keep_single=not settings.is_repair)
    terms = max(math.comb(counts[side - 1] + counts[side], counts[side]) for side in range(3))

    def bound() -> int:
        return terms * math.prod(sorted(side.largest_integer() for side in operands.sides)[1:])

    if dtype is not None:  # Without one, the primes stay those of earlier checkpoints.
        domain = in_dtype(domain, dtype, bound, may_wrap=True)

    def log2_bound() -> float:
        sizes = sorted(side.log2_largest() for side in operands.sides)
        return log2(terms) + sizes[1] + sizes[2]

    def again(side: Request, items: Array) -> Step:
        return _plan_gradient(side, n, operands.select(items))

    step, degrees = _plan_sums(domain.ring, n, operands), [(side, 1) for side in operands.sides]
    return in_domain(
        request, domain, step, degrees, log2_bound, shape, again, partial(operands.denominators, 1)
    )


def _plan_sums(ring: Ring, n: Sizes, operands: Operands) -> Step:
    """Return the step that gives each item's derivatives by x, y and z, end to end."""
    lengths = lengths_of(counts_of(n))
    shape = operands.items, sum(lengths)
    points = JobStep(GradientJob(ring=ring, items=operands.items, n=n or 1))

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
                sums = np.hstack([ring.mul(b, c), ring.mul(a, c), ring.mul(a, b)])
        result = Result(sums)
        if isinstance(ring, Floats) and n:
            rows = [elements_of(side, ring) for side in (x, y, z)]
            result = checked_gradient(session, ring, n, sums, rows, points.job.operations)
        others = np.stack(
            [sum(exponents) - exponent + np.zeros(len(sums), int) for exponent in exponents], 1
        )
        return result.shifted(others.repeat(lengths, 1) if others.any() else 0)

    step = operands.packing_step(ring, action, points)
    scaling = math.prod(shape) * 1.5e-9 * ring.cost
    return replace(step, seconds=step.seconds + scaling, method="direct")


def _scale(ring: Ring, values: Array, scale: Fraction) -> None:
    factor = ring.lift(scale)
    with np.errstate(all="ignore"):
        for first in range(0, len(values) if scale != 1 else 0, _CHUNK):
            values[first : first + _CHUNK] = ring.mul(values[first : first + _CHUNK], factor)
