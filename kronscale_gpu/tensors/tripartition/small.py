"""The small call of P; see engine/small.py."""

from functools import partial
from typing import Any

from ...backends.native import KERNELS
from ...engine.small import TRIGGER, are_free, modulus_of, with_plain_arrays

_DEFAULTS = ("layout", None), ("method", "auto")
_MOST_ELEMENTS = 16  # as in kernels/small/tripartition.cpp


def evaluate_P(
    planner: Any,
    /,
    n: Any = None,
    x: Any = None,
    y: Any = None,
    z: Any = None,
    decomposition: Any = None,
    *more: Any,
    order: Any = "colex",
    ring: Any = None,
    **options: Any,
) -> Any:
    sizes = (n, n, n) if type(n) is int else n
    if more or decomposition is not None or type(sizes) not in (list, tuple) or len(sizes) != 3:
        return None
    a, b, c = sizes
    if not (
        type(a) is type(b) is type(c) is int and 0 <= min(sizes) <= a + b + c <= _MOST_ELEMENTS
    ):
        return None
    if type(order) is not str or order not in ("colex", "lex") or not are_free(options, _DEFAULTS):
        return None
    if (modulus := modulus_of(ring)) is not None:
        found = KERNELS.evaluate_P(a, b, c, x, y, z, order == "lex", modulus, TRIGGER)
        if found is not None:
            return found
    return with_plain_arrays(partial(evaluate_P, planner, n, order=order), ring, x=x, y=y, z=z)
