"""Small calls on doubles, each one native call before any planning; see kernels/small.

They give None for whatever is unusual, wrong, long or in doubt. The planner then takes the call.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..backends import native
from ..engine import Plan
from ..engine.accuracy import ATOL_MARGIN
from ..engine.options import are_free
from ..errors import BackendError, InputError
from ..jobs.permanent_roots.job import Wanted
from ..rings import Array
from .refinement import SMALL_CALL_TRIGGER, TRIGGER

Planner = Callable[..., Plan[Any]]
_NO_ATOL = 0.0
_MOST_ENTRIES = 1 << 16  # of a matrix, as in kernels/small/arguments.h
_MOST_PERMANENTS, _MOST_HAFNIANS = 1 << 15, 1 << 8  # in a batch of patterns

try:
    _kernels = native.extension()
except BackendError:
    _kernels = None


def is_plain(more: tuple[Any, ...], atol: Any, options: dict[str, Any]) -> bool:
    """Say whether the call asks for nothing that only the planner can give."""
    has_atol = isinstance(atol, float) or type(atol) is int
    if more or not (has_atol and 0 <= atol < 1e308) or _kernels is None:
        return False
    return not options or are_free(options, ("decomposition", "layout"), has_method=True)


def permanent(
    planner: Planner,
    /,
    A: Any = None,
    *more: Any,
    rows: Any = None,
    cols: Any = None,
    atol: Any = _NO_ATOL,
    **options: Any,
) -> Any:
    is_bare = atol is _NO_ATOL and not more and not options and _kernels is not None
    if not is_bare and not is_plain(more, atol, options):
        return None
    absolute = atol / ATOL_MARGIN
    if (value := _kernels.permanent(A, rows, cols, SMALL_CALL_TRIGGER, absolute)) is not None:
        return value
    patterns = _listed(rows=rows, cols=cols)
    if not 0 < (items := _items(patterns)) <= _MOST_PERMANENTS:
        return None
    values, limits = np.zeros(items, complex), (SMALL_CALL_TRIGGER, absolute)
    if not _kernels.permanents(A, *patterns.values(), *limits, Wanted.VALUE, values, items):
        return None
    return _completed(planner, _like(A, values), A, patterns, atol=atol, **options)


def _listed(**arguments: Any) -> dict[str, Any]:
    """Convert lists of patterns to arrays, if they hold nothing but Python's integers."""

    def is_table(value: Any) -> bool:
        if type(value) is not list or not 0 < len(value) <= _MOST_PERMANENTS:
            return False
        is_even = all(type(row) in (list, tuple) and len(row) == len(value[0]) for row in value)
        return is_even and all(type(count) is int for row in value for count in row)

    return {
        name: np.array(value) if is_table(value) else value for name, value in arguments.items()
    }


def _has_axis(argument: Any) -> bool:
    return type(argument) is np.ndarray and argument.ndim == 2


def _items(arguments: dict[str, Any]) -> int:
    """Return the length of the one batch axis, or 0 if there is not just one."""
    lengths = {len(value) for value in arguments.values() if _has_axis(value)}
    return lengths.pop() if len(lengths) == 1 else 0


def _part(arguments: dict[str, Any], items: Any) -> dict[str, Any]:
    return {name: value[items] if _has_axis(value) else value for name, value in arguments.items()}


def _completed(planner: Planner, values: Array, A: Any, batch: dict[str, Any], **rest: Any) -> Any:
    """Plan and compute, in one call, the values that the kernel left as NaN."""
    if len(left := np.flatnonzero(np.isnan(values.real))):
        try:
            values[left] = planner(A, **_part(batch, left), **rest).run()
        except InputError:
            return None  # to be named by its place in the whole batch
    return values


def permanent_minors(
    _: Planner, /, A: Any = None, *more: Any, rows: Any = None, cols: Any = None, **options: Any
) -> Any:
    return _derivatives(A, rows, cols, Wanted.MINORS) if is_plain(more, 0, options) else None


def permanent_gradient(
    _: Planner, /, A: Any = None, *more: Any, rows: Any = None, cols: Any = None, **options: Any
) -> Any:
    return _derivatives(A, rows, cols, Wanted.GRADIENT) if is_plain(more, 0, options) else None


def _derivatives(A: Any, rows: Any, cols: Any, wanted: Wanted) -> Any:
    if type(A) is not np.ndarray or A.ndim != 2 or not 0 < A.size <= _MOST_ENTRIES:
        return None
    values = np.zeros(A.shape[1] if wanted == Wanted.MINORS else A.shape, complex)
    ran = _kernels.permanents(A, rows, cols, TRIGGER, 0.0, wanted, values, 0)
    return _like(A, values) if ran and not math.isnan(values.item(0).real) else None


def _like(A: Array, values: Array) -> Array:
    return values if A.dtype.kind == "c" else values.real.copy()


def hafnian(
    planner: Planner,
    /,
    A: Any = None,
    loop: Any = False,
    *more: Any,
    repeats: Any = None,
    loops: Any = None,
    atol: Any = 0,
    **options: Any,
) -> Any:
    if type(loop) is not bool or not is_plain(more, atol, options):
        return None
    limits = SMALL_CALL_TRIGGER, atol / ATOL_MARGIN
    if (value := _kernels.hafnian(A, loop, repeats, loops, *limits)) is not None:
        return value
    patterns = _listed(repeats=repeats) | {"loops": loops}
    if not 0 < (items := _items(patterns)) <= _MOST_HAFNIANS:
        return None
    found = [_kernels.hafnian(A, loop, *_part(patterns, i).values(), *limits) for i in range(items)]
    if all(value is None for value in found):
        return None
    values = np.array([math.nan if value is None else value for value in found])
    return _completed(planner, values, A, patterns, loop=loop, atol=atol, **options)


def symmetric_doubles(A: Any, loops: Any) -> bool:
    """Say whether the hafnian's small call would accept these arrays."""
    is_matrix = type(A) is np.ndarray and A.ndim == 2
    return is_matrix and _kernels.hafnian(A, False, [0] * len(A), loops, 1.0, 0.0) is not None
