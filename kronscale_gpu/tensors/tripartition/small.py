"""The small calls of P and its gradient; see engine/small.py."""

from functools import partial
from typing import Any

import numpy as np

from ...backends.native import KERNELS
from ...engine.small import TRIGGER, are_free, modulus_of, with_plain_arrays
from ...jobs.colex import Counts
from ...rings import is_on_device
from . import on_card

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
    if more or decomposition is not None or not (counts := _counts(n, order)):
        return None
    a, b, c = counts
    if type(x) is not np.ndarray and is_on_device(x):
        is_plain = order == "colex" and ring is None
        return on_card.evaluate_P(counts, (x, y, z), options) if is_plain else None
    if a + b + c > _MOST_ELEMENTS or not are_free(options, _DEFAULTS):
        return None
    if (modulus := modulus_of(ring)) is not None:
        found = KERNELS.evaluate_P(a, b, c, x, y, z, order == "lex", modulus, TRIGGER)
        if found is not None:
            return found
    return with_plain_arrays(partial(evaluate_P, planner, n, order=order), ring, x=x, y=y, z=z)


def gradient_P(
    _: Any,
    /,
    n: Any = None,
    x: Any = None,
    y: Any = None,
    z: Any = None,
    *more: Any,
    order: Any = "colex",
    **options: Any,
) -> Any:
    if more or not is_on_device(x) or not (counts := _counts(n, order)) or order != "colex":
        return None
    return on_card.gradient_P(counts, (x, y, z), options)


def _counts(n: Any, order: Any) -> Counts | None:
    """Return the sizes of the three parts, if they and the order are plainly right."""
    sizes = (n, n, n) if type(n) is int else n
    if type(sizes) not in (list, tuple) or len(sizes) != 3:
        return None
    a, b, c = sizes
    is_right = type(a) is type(b) is type(c) is int and min(sizes) >= 0
    return (a, b, c) if is_right and type(order) is str and order in ("colex", "lex") else None
