"""The gradient of P_n."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, Unpack

import numpy as np

from ...backends import cuda
from ...backends.cuda.driver import device_of
from ...backends.job import Rows, elements_of
from ...engine import Options, Plan, Request, Result, Session, Step, in_domain
from ...engine.plan import planned_after
from ...errors import InputError
from ...jobs.colex import Sizes, counts_of
from ...jobs.gradient.job import CardGradientJob, GradientJob
from ...jobs.tree.leaves import lengths_of
from ...rings import Array, Floats, Ring, choose_domain, is_on_device, on_host
from ...rings.devices import adopted
from ...rings.machine_types import checked_dtype, in_dtype
from ...rings.reproducible import log2
from ..operands import Operands
from ..subsets import checked_sizes, name_of_P
from . import small
from .direct import DirectRoute
from .estimates import measured
from .gradient_check import checked_gradient, split_sides
from .sides import as_tables, read_sides
from .sliced.sources import FunctionSource

_CHUNK = 1 << 15  # entries, so that temporaries stay in cache


@planned_after(small.gradient_P)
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
    """Differentiate P_n by every entry of x, of y and of z, by the direct route.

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
        at the complements. They are CuPy arrays if x, y and z are floats on a card and the
        backend is "cuda", as `devices` makes it by default.

    Examples
    --------
    >>> gradient_P(1, [1, 2, 3], [4, 5, 6], [7, 8, 9])[2].tolist()
    [27, 18, 13]
    """
    n = checked_sizes(n)
    request = Request(f"the gradient of {name_of_P(n)}", options)
    given = list(map(adopted, (x, y, z), "xyz"))
    sides = read_sides(n, given, order)
    for side in sides:
        if isinstance(side, FunctionSource):
            raise InputError(
                f"{side.name} is a function, but a gradient is as large as its sides and needs "
                f"them whole; pass {side.name}(subsets({side.size}, of={side.elements_in_all}))"
            )
    operands = as_tables(request, n, sides)

    are_floats = all(side.is_float for side in operands.sides)
    stays = request.settings.backend == "cuda" and are_floats and all(map(is_on_device, given))

    def by_side(gradient: Array) -> tuple[Array, ...]:
        if not (stays and gradient.dtype.kind in "fc"):
            gradient = on_host(gradient)
        elif not is_on_device(gradient):  # as after a repair
            gradient = cuda.copy_beside(given[0], gradient)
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
        domain = in_dtype(domain, dtype, bound, may_wrap=not request.devices.insists_on_gpu)

    def log2_bound() -> float:
        sizes = sorted(side.log2_largest() for side in operands.sides)
        return log2(terms) + sizes[1] + sizes[2]

    def again(side: Request, items: Array) -> Step:
        return _plan_gradient(side, n, operands.select(items))

    step = _plan_sums(request, domain.ring, n, operands)
    degrees = [(side, 1) for side in operands.sides]
    return in_domain(
        request, domain, step, degrees, log2_bound, shape, again, partial(operands.denominators, 1)
    )


def _plan_sums(request: Request, ring: Ring, n: Sizes, operands: Operands) -> Step:
    """Return the step that gives each item's derivatives by x, y and z, end to end."""
    lengths, homes = lengths_of(counts_of(n)), operands.homes(ring)
    shape, route = (operands.items, sum(lengths)), DirectRoute(n or 1)
    settings, cards = request.settings, {device_of(side.array) for side in operands.sides}
    is_resident = len(cards) == 1 and not (homes.host_entries or settings.keeps_partial_sums)
    stays = bool(n and is_resident and request.devices.gpu(True))
    job_type = CardGradientJob if stays else GradientJob
    points = route.job_step(job_type(ring=ring, items=operands.items, n=route.n), homes)

    def derivatives(session: Session, ring: Ring, **sides: Rows) -> Array:
        if stays and session.devices.gpu(True):
            target = cuda.empty_beside(operands.sides[0].array, math.prod(shape)).reshape(shape)
            session.execute(points, points.job.bind(**sides, target=target))
            return target
        job = GradientJob(ring=ring, items=operands.items, n=n).bind(**sides)
        sums = session.execute(points, job)
        _scale(ring, sums.reshape(-1), route.scale(ring))
        return sums

    def action(session: Session, ring: Ring) -> Result:
        if not operands.items:
            return Result(ring.zeros(shape))
        (x, y, z), exponents = operands.rows(session, ring)
        if n:
            sums = derivatives(session, ring, x=x, y=y, z=z)
        else:
            a, b, c = np.broadcast_arrays(*(on_host(elements_of(side, ring)) for side in (x, y, z)))
            with np.errstate(all="ignore"):
                sums = np.hstack([ring.mul(b, c), ring.mul(a, c), ring.mul(a, b)])
        result = Result(sums)
        if isinstance(ring, Floats) and n:
            rows = [elements_of(side, ring) for side in (x, y, z)]
            sizes, operations = measured(session, ring, rows), points.job.operations
            result = checked_gradient(ring, n, sums, rows, sizes, operations, session.keep_time)
        others = np.stack(
            [sum(exponents) - exponent + np.zeros(len(sums), int) for exponent in exponents], 1
        )
        if not others.any():
            return result
        return result._replace(values=on_host(result.values)).shifted(others.repeat(lengths, 1))

    step = operands.packing_step(ring, action, points)
    scaling = 0 if stays else math.prod(shape) * 1.5e-9 * ring.cost
    return replace(step, seconds=step.seconds + scaling, method="direct")


def _scale(ring: Ring, values: Array, scale: Fraction) -> None:
    factor = ring.lift(scale)
    with np.errstate(all="ignore"):
        for first in range(0, len(values) if scale != 1 else 0, _CHUNK):
            values[first : first + _CHUNK] = ring.mul(values[first : first + _CHUNK], factor)
