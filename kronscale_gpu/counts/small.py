"""The small calls of permanents and hafnians; see engine/small.py."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..backends.native import KERNELS
from ..engine import Plan
from ..engine.accuracy import ATOL_MARGIN
from ..engine.small import TRIGGER as SMALL_CALL_TRIGGER
from ..engine.small import are_free, modulus_of, with_plain_arrays
from ..errors import InputError
from ..jobs.permanent_roots.job import Wanted
from ..rings import Array
from .refinement import TRIGGER

Planner = Callable[..., Plan[Any]]
_NO_ATOL = 0.0
_MOST_BATCHED = 1 << 14  # entries, as in kernels/small/launch.h
_MOST_TINY_ORDER, _MOST_IN_PIECES = 9, 1 << 22
_VALUE = int(Wanted.VALUE)
_DEFAULTS = ("decomposition", None), ("layout", None), ("method", "auto")


def is_plain(more: tuple[Any, ...], atol: Any, options: dict[str, Any]) -> bool:
    """Say whether the call asks for nothing that only the planner can give."""
    has_atol = isinstance(atol, float) or type(atol) is int
    return not more and has_atol and 0 <= atol < 1e308 and are_free(options, _DEFAULTS)


def permanent(
    planner: Planner,
    /,
    A: Any = None,
    *more: Any,
    rows: Any = None,
    cols: Any = None,
    atol: Any = _NO_ATOL,
    ring: Any = None,
    **options: Any,
) -> Any:
    is_bare = atol is _NO_ATOL and not more and not options and KERNELS is not None
    if not is_bare and not is_plain(more, atol, options):
        return None
    modulus = 0 if ring is None else modulus_of(ring)
    if modulus is not None:
        found = KERNELS.permanent(
            A, rows, cols, _VALUE, modulus, SMALL_CALL_TRIGGER, atol / ATOL_MARGIN
        )
        if type(found) is tuple:
            planner = partial(planner, atol=atol, **options)
            return _completed(planner, *found, A=A, rows=rows, cols=cols)
        if found is not None:
            return found
    again = partial(permanent, planner, atol=atol, **options)
    return with_plain_arrays(again, ring, A=A, rows=rows, cols=cols)


def _completed(planner: Planner, values: Array, **arguments: Any) -> Any:
    """Plan and compute, in one call, the values that the kernel left as NaN."""
    is_left = np.isnan(values.real)
    for name, value in arguments.items():
        if np.ndim(value) > (2 if name == "A" else 1):
            arguments[name] = np.asarray(value)[is_left]
    try:
        values[is_left] = planner(**arguments).run()
    except InputError:
        return None  # to be named by its place in the whole batch
    return values


def _derivatives(
    wanted: int,
    planner: Planner,
    /,
    A: Any = None,
    *more: Any,
    rows: Any = None,
    cols: Any = None,
    ring: Any = None,
    **options: Any,
) -> Any:
    if not is_plain(more, 0, options):
        return None
    is_plain_batch = rows is None and cols is None and ring is None and type(A) is np.ndarray
    if is_plain_batch and A.size > _MOST_BATCHED and _suits_pieces(A):
        return _in_pieces(wanted, partial(planner, **options), A)
    if (modulus := modulus_of(ring)) is not None:
        found = KERNELS.permanent(A, rows, cols, wanted, modulus, TRIGGER, 0.0)
        if found is not None:
            return found
    return with_plain_arrays(
        partial(_derivatives, wanted, planner), ring, A=A, rows=rows, cols=cols
    )


def _suits_pieces(A: Array) -> bool:
    """Say whether the planner would spend more on checking these floats than on computing them."""
    is_tiny = A.ndim > 2 and max(A.shape[-2:]) <= _MOST_TINY_ORDER
    return is_tiny and A.dtype.kind in "fc" and A.size <= _MOST_IN_PIECES


def _in_pieces(wanted: int, planner: Planner, A: Array) -> Array | None:
    matrices, pieces = A.reshape(-1, *A.shape[-2:]), []
    step = _MOST_BATCHED // matrices[0].size
    for piece in (matrices[first : first + step] for first in range(0, len(matrices), step)):
        found = KERNELS.permanent(piece, None, None, wanted, 0, TRIGGER, 0.0)
        try:
            pieces.append(planner(piece).run() if found is None else found)
        except InputError:
            return None  # to be named by its place in the whole batch
    return np.concatenate(pieces).reshape(A.shape[:-2] + pieces[0].shape[1:])


permanent_minors = partial(_derivatives, int(Wanted.MINORS))
permanent_gradient = partial(_derivatives, int(Wanted.GRADIENT))


def hafnian(
    planner: Planner,
    /,
    A: Any = None,
    loop: Any = False,
    *more: Any,
    repeats: Any = None,
    loops: Any = None,
    atol: Any = 0,
    ring: Any = None,
    **options: Any,
) -> Any:
    if type(loop) is not bool or not is_plain(more, atol, options):
        return None
    if (modulus := modulus_of(ring)) is not None:
        found = KERNELS.hafnian(
            A, loop, repeats, loops, modulus, SMALL_CALL_TRIGGER, atol / ATOL_MARGIN
        )
        if type(found) is tuple:
            planner = partial(planner, loop=loop, atol=atol, **options)
            return _completed(planner, *found, A=A, repeats=repeats, loops=loops)
        if found is not None:
            return found
    again = partial(hafnian, planner, loop=loop, atol=atol, **options)
    return with_plain_arrays(again, ring, A=A, repeats=repeats, loops=loops)


def empty_hafnians(A: Any, loops: Any) -> Any:
    """Return the hafnians of no copies, or None unless the small call accepts these arrays.

    They have the batch's shape and the dtype of any other hafnian.
    """
    if type(A) is np.ndarray and A.ndim:
        size = A.shape[-1]
    elif type(A) in (list, tuple):
        size = len(A)
    else:
        return None
    return KERNELS.hafnian(A, False, [0] * size, loops, 0, 1.0, 0.0) if size <= 64 else None
