"""One small matrix of doubles, in a single native call before any planning."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ...backends import native
from ...engine.devices import default_cpu_backend
from ...jobs.permanent.job import PermanentJob
from ...rings import Array, Floats
from .sieve import QUICK_ORDER, inner_rows


def quick_permanent(A: Any = None, *more: Any, **keywords: Any) -> Any:
    """None if the call is of another kind, or the value is in doubt."""
    if (
        more
        or not _are_defaults(keywords)
        or not _is_small_square(A)
        or not (run := _prepared(len(A), A.dtype.char))
    ):
        return None
    value, size = run(np.ascontiguousarray(A).reshape(1, -1))[0]
    return value + value if 1e-280 < abs(size) < 1e5 * abs(value) < 1e300 else None


def _are_defaults(keywords: dict[str, Any]) -> bool:
    return all(
        value is None
        if name in ("rows", "cols", "decomposition")
        else (name, value) == ("method", "auto")
        for name, value in keywords.items()
    )


def _is_small_square(A: Any) -> bool:
    is_double = (
        type(A) is np.ndarray and A.dtype.char in "dD" and A.dtype.isnative and A.flags.aligned
    )
    return is_double and A.ndim == 2 and 0 < A.shape[0] == A.shape[1] <= QUICK_ORDER


@cache
def _prepared(order: int, dtype: str) -> Callable[[Array], Array] | None:
    if default_cpu_backend().name != "native":
        return None
    copies = (1,) * order
    job = PermanentJob(
        ring=Floats(dtype), copies=copies, columns=order, inner=inner_rows(copies, order, 1)
    )
    return native.prepare(job, "matrix")
