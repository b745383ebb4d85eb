"""The balanced tripartitioning polynomial P_n, and its gradient."""

import math
from collections.abc import Mapping
from functools import partial
from numbers import Integral
from typing import Any, Unpack

import numpy as np

from ..backends.jobs import GradientJob
from ..engine import Options, Result, Run
from ..errors import InputError, brief, one_of, whole_number
from ..rings import Array, Numbers, Ring, as_numbers, choose_domain, on_host
from ..rings.floats import times_power_of_two
from .decomposition import Decomposition
from .layout import Layout
from .operands import Operands, require_length
from .route import DirectRoute, Route
from .scaled import ScaledRoute
from .subsets import MOST_N, colex_ranks, tripartition_count


def evaluate_P(
    n: int,
    x: Any,
    y: Any,
    z: Any,
    decomposition: Decomposition | None = None,
    *,
    layout: Layout | None = None,
    order: str = "colex",
    **options: Unpack[Options],
) -> Any:
    """The sum of x[A] * y[B] * z[C] over the partitions of {0, ..., 3n - 1} into three n-sets.

    x, y and z hold a value for each n-set: along their last axis, in the order of `subsets(n)`
    or, with order="lex", of `itertools.combinations`; or as dicts from sets to values. Leading
    axes are a batch. With a decomposition of some P_d the sum goes by Kronecker scaling, and
    without one by the direct route, which is faster for every known decomposition.

    >>> evaluate_P(1, [1, 2, 3], [4, 5, 6], [7, 8, 9])
    450
    >>> evaluate_P(2, [1] * 15, [1] * 15, [1] * 15, Decomposition.pratt(2))
    90
    """
    n = whole_number(n, "n", most=MOST_N)
    with Run(f"P_{n}", options) as run:
        route = route_for(max(n, 1), decomposition, layout)
        run.note("direct" if decomposition is None else "scaled")
        operands = _operands(run, n, (x, y, z), order)
        run.identify(operands.sides, route.identity)
        domain = choose_domain(
            [*operands.sides, *ring_hints(decomposition, operands.sides)],
            run.settings.ring,
            keep_single=True,
        ).avoiding(route.denominator)

        def admit(ring: Ring) -> None:
            run.held_bytes = operands.copied_bytes(ring)
            run.admit(route.job(run, ring, operands.items))

        def compute(ring: Ring) -> Result:
            admit(ring)
            form = partial(route.evaluate, run, ring) if n else partial(_product, ring)
            return operands.apply(run, ring, form)

        def log2_bound() -> float:
            admit(domain.ring)  # before reading what may be an absurd amount
            count = tripartition_count(n, n, n)
            return math.log2(count) + sum(side.log2_largest() for side in operands.sides)

        return run.evaluate(domain, compute, [(side, 1) for side in operands.sides], log2_bound)


def gradient_P(
    n: int, x: Any, y: Any, z: Any, *, order: str = "colex", **options: Unpack[Options]
) -> tuple[Any, Any, Any]:
    """The derivatives of P_n by every entry of x, of y and of z, by the direct route on the CPU.

    dz is the subset convolution of x and y, read at the complements.

    >>> gradient_P(1, [1, 2, 3], [4, 5, 6], [7, 8, 9])[2].tolist()
    [27, 18, 13]
    """
    n = whole_number(n, "n", most=MOST_N)
    with Run(f"the gradient of P_{n}", options) as run:
        operands = _operands(run, n, (x, y, z), order)
        run.identify(operands.sides, shardable=False)
        domain = choose_domain(operands.sides, run.settings.ring, keep_single=True)
        length = math.comb(3 * n, n)

        def admit(ring: Ring) -> None:
            run.held_bytes = operands.copied_bytes(ring)
            run.held_bytes += run.kept_bytes(domain, 3 * operands.items * length)
            run.admit(GradientJob(ring=ring, items=operands.items, n=max(n, 1)))

        def compute(ring: Ring) -> Result:
            admit(ring)
            slopes = _gradient(run, ring, n, operands) if operands.items else ring.zeros(0)
            return Result(slopes.reshape(*operands.shape, 3, length))

        def log2_bound() -> float:
            admit(domain.ring)
            sizes = sorted(side.log2_largest() for side in operands.sides)
            return math.log2(math.comb(2 * n, n)) + sizes[1] + sizes[2]

        slopes = run.evaluate(domain, compute, [(side, 1) for side in operands.sides], log2_bound)
    step = -1 if order == "lex" else 1
    return slopes[..., 0, ::step], slopes[..., 1, ::step], slopes[..., 2, ::step]


def route_for(n: int, decomposition: Any, layout: Any = None) -> Route:
    if decomposition is not None:
        return ScaledRoute(n, decomposition, layout)
    if layout is not None:
        raise InputError("layout= belongs to the scaled route; pass a decomposition too")
    return DirectRoute(n)


def ring_hints(decomposition: Decomposition | None, inputs: Any) -> list[Numbers]:
    """A complex decomposition makes real input complex."""
    if decomposition and decomposition._is_complex and any(numbers.is_float for numbers in inputs):
        return [as_numbers(np.zeros(0, np.complex64), "the decomposition")]
    return []


def _product(ring: Ring, *sides: Array) -> Result:
    x, y, z = map(on_host, sides)
    with np.errstate(all="ignore"):
        return Result(ring.mul(ring.mul(x, y), z)[:, 0])


def _gradient(run: Run, ring: Ring, n: int, operands: Operands) -> Array:
    rows, exponents = operands.rows(run, ring)
    if n:
        slopes = DirectRoute(n).gradient(run, ring, *rows)
    else:
        x, y, z = np.broadcast_arrays(*map(on_host, rows))
        slopes = np.stack([ring.mul(y, z), ring.mul(x, z), ring.mul(x, y)], 1)
    for side, exponent in enumerate(exponents):
        if (others := sum(exponents) - exponent).any():
            slopes[:, side] = times_power_of_two(slopes[:, side], others[:, None])
    return slopes


def _operands(run: Run, n: int, values: tuple[Any, ...], order: str) -> Operands:
    one_of(order, "order", ("colex", "lex"))
    sides = []
    for name, value in zip("xyz", values, strict=True):
        is_dict = isinstance(value, Mapping)
        side = _from_dict(run, n, value, name, order) if is_dict else as_numbers(value, name)
        require_length(side, math.comb(3 * n, n), f"n = {n}, with its C({3 * n}, {n}) subsets,")
        # Reversed, lex order is colex order on mirrored elements, and P_n is symmetric.
        if order == "lex" and not is_dict:
            side = side.reversed()
        sides.append(side)
    return Operands(sides)


def _from_dict(run: Run, n: int, values: Mapping[Any, Any], name: str, order: str) -> Numbers:
    """Sets that are left out have the value 0."""
    run.require_bytes(16 * math.comb(3 * n, n))
    masks: dict[int, Any] = {}
    for key in values:
        members = _members(key, 3 * n)
        if members is None or len(members) != n or len(set(members)) != n:
            raise InputError(
                f"{name} has the key {brief(key)}, which is not a set of {n} elements from "
                f"range({3 * n}), nor the bitmask of one"
            )
        mask = sum(1 << (3 * n - 1 - member if order == "lex" else member) for member in members)
        if masks.setdefault(mask, key) is not key:
            raise InputError(f"{name} has both {brief(masks[mask])} and {brief(key)}; keep one")
    numbers = as_numbers(list(values.values()), name)
    if numbers.array.ndim != 1:
        raise InputError(f"the values of the dict {name} must be single numbers")
    table = np.zeros(math.comb(3 * n, n), numbers.array.dtype)
    table[colex_ranks(np.array(list(masks), np.int64))] = numbers.array
    return numbers.with_array(table)


def _members(key: Any, elements: int) -> list[int] | None:
    if isinstance(key, Integral):
        in_range = 0 <= int(key) < 2**elements
        return [i for i in range(elements) if int(key) >> i & 1] if in_range else None
    is_set = isinstance(key, tuple | frozenset | range)
    if is_set and all(isinstance(i, Integral) and int(i) in range(elements) for i in key):
        return [int(i) for i in key]
    return None
