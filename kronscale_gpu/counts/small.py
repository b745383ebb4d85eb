"""Small calls on doubles, each one native call before any planning; see kernels/small.

They give None for whatever is unusual, wrong, long or in doubt. The planner then takes the call.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ..backends import native
from ..engine import Plan
from ..engine.accuracy import ATOL_MARGIN
from ..engine.options import Options
from ..errors import BackendError
from ..rings import Array
from .patterns import batch_shape, multiplicities
from .repair import REPAIR_ABOVE

Planner = Callable[..., Plan[Any]]
_VALUE, _MINORS, _GRADIENT = range(3)  # small::Wanted
_DOUBT_ABOVE = REPAIR_ABOVE / 10  # of a value; the planner's balanced sum may do better
_NULLABLE = {*Options.__annotations__, "decomposition", "layout"}
_CHOICES = {("method", "auto"), ("backend", "auto"), ("backend", "native")}
_MOST_ENTRIES = 1 << 16  # of a matrix, as in kernels/small/arguments.h
_MOST_COUNTS = 1 << 24  # in a batch of patterns


@cache
def _extension() -> Any:
    try:
        return native.extension()
    except BackendError:
        return None


def _leave_it_to_us(options: dict[str, Any]) -> bool:
    for name, value in options.items():
        if value is None:
            is_free = name in _NULLABLE
        elif name == "threads":
            is_free = type(value) is int and 0 < value <= 4096
        else:
            is_free = type(value) is str and (name, value) in _CHOICES
        if not is_free:
            return False
    return True


def _is_plain(more: tuple[Any, ...], atol: Any, options: dict[str, Any]) -> bool:
    has_atol = isinstance(atol, float) or type(atol) is int
    if more or not (has_atol and 0 <= atol < 1e308) or _extension() is None:
        return False
    return not options or _leave_it_to_us(options)


def permanent(
    planner: Planner,
    /,
    A: Any = None,
    *more: Any,
    rows: Any = None,
    cols: Any = None,
    atol: Any = 0,
    **options: Any,
) -> Any:
    if not _is_plain(more, atol, options):
        return None
    value = _extension().permanent(A, rows, cols, _DOUBT_ABOVE, atol / ATOL_MARGIN)
    return _batch(planner, A, rows, cols, atol, options) if value is None else value


def _batch(
    planner: Planner, A: Any, rows: Any, cols: Any, atol: float, options: dict[str, Any]
) -> Any:
    """Of patterns against one matrix. Those that the kernel leaves are planned together."""
    if type(A) is not np.ndarray or A.ndim != 2 or A.dtype.char not in "dD":
        return None
    counts = [
        multiplicities(own, name, length)
        for own, name, length in zip((rows, cols), ("rows", "cols"), A.shape, strict=True)
    ]
    shape = batch_shape(rows=counts[0].shape[:-1], cols=counts[1].shape[:-1])
    if not shape or not 0 < math.prod(shape) * sum(A.shape) <= _MOST_COUNTS:
        return None
    items = math.prod(shape)
    rows, cols = (
        own
        if own.ndim == 1
        else np.ascontiguousarray(np.broadcast_to(own, (*shape, own.shape[-1]))).reshape(items, -1)
        for own in counts
    )
    values = np.zeros(items, complex)
    if not _extension().permanents(
        A, rows, cols, _DOUBT_ABOVE, atol / ATOL_MARGIN, _VALUE, values, items
    ):
        return None
    if len(left := np.flatnonzero(np.isnan(values.real))):
        rows, cols = (own if own.ndim == 1 else own[left] for own in (rows, cols))
        values[left] = planner(A, rows=rows, cols=cols, atol=atol, **options).run()
    return _like(A, values.reshape(shape))


def permanent_minors(
    _: Planner, /, A: Any = None, *more: Any, rows: Any = None, cols: Any = None, **options: Any
) -> Any:
    return _derivatives(A, rows, cols, _MINORS) if _is_plain(more, 0, options) else None


def permanent_gradient(
    _: Planner, /, A: Any = None, *more: Any, rows: Any = None, cols: Any = None, **options: Any
) -> Any:
    return _derivatives(A, rows, cols, _GRADIENT) if _is_plain(more, 0, options) else None


def _derivatives(A: Any, rows: Any, cols: Any, wanted: int) -> Any:
    if type(A) is not np.ndarray or A.ndim != 2 or not 0 < A.size <= _MOST_ENTRIES:
        return None
    values = np.zeros(A.shape[1] if wanted == _MINORS else A.shape, complex)
    ran = _extension().permanents(A, rows, cols, REPAIR_ABOVE, 0.0, wanted, values, 0)
    return _like(A, values) if ran and not math.isnan(values.item(0).real) else None


def _like(A: Array, values: Array) -> Array:
    return values if A.dtype.kind == "c" else values.real.copy()


def hafnian(
    _: Planner,
    /,
    A: Any = None,
    loop: Any = False,
    *more: Any,
    repeats: Any = None,
    loops: Any = None,
    atol: Any = 0,
    **options: Any,
) -> Any:
    if type(loop) is not bool or not _is_plain(more, atol, options):
        return None
    return _extension().hafnian(A, loop, repeats, loops, _DOUBT_ABOVE, atol / ATOL_MARGIN)
