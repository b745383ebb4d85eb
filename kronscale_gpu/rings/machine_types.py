"""Results in a dtype that the user names, or in machine words where they are known to fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, brief, format_count
from .binary import BinaryField
from .domain import Domain, float_domain
from .wrapping import Wrapping

WRAPPING = Wrapping()


def checked_dtype(dtype: Any) -> np.dtype | None:
    if dtype is None:
        return None
    try:
        found = np.dtype(dtype)
    except (TypeError, ValueError):
        found = np.dtype(object)
    if not (found.kind in "iu" or found.char in "fdFD") or not found.isnative:
        raise InputError(
            f"dtype={brief(dtype)} is no machine type; pass one of numpy's integers or floats"
        )
    return found


def in_dtype(
    domain: Domain, dtype: np.dtype | None, bound: Callable[[], int], may_wrap: bool
) -> Domain:
    """Return the domain whose answer has this dtype, or refuse one that may not hold it.

    `bound` gives a bound on the size of integer results. Those that fit in an int64 need no primes,
    whatever the dtype, unless `may_wrap` is false.
    """
    if domain.exact == "integer":
        largest = bound()
        if dtype is not None:
            _require_room(
                dtype, -largest, largest, f"results may be as large as ±{format_count(largest)}"
            )
        if may_wrap and largest < 2**63:
            return Domain((WRAPPING,), dtype=np.dtype(object) if dtype is None else dtype)
        return replace(domain, dtype=dtype)
    if dtype is None:
        return domain
    if domain.exact == "rational":
        raise InputError(f"dtype={dtype} cannot hold fractions; leave it out, or pass floats")
    if domain.is_float or domain.exact:
        natural = (
            domain.ring.dtype
            if domain.is_float
            else np.dtype(complex if domain.exact == "complex" else float)
        )
        if not np.can_cast(natural, dtype) or (domain.exact and natural != dtype):
            raise InputError(
                f"dtype={dtype}, but this input gives {natural}; convert the input, or ask for "
                f"{natural}"
            )
        return float_domain(dtype.kind == "c", dtype.char in "fF") if domain.is_float else domain
    ring: Any = domain.ring
    most = (2**ring.degree if isinstance(ring, BinaryField) else ring.modulus) - 1
    _require_room(dtype, 0, most, f"the elements of {ring} go up to {format_count(most)}")
    if domain.field and dtype not in domain.field.dtypes:
        listed = ", ".join(np.dtype(known).name for known in domain.field.dtypes)
        raise InputError(f"dtype={dtype}, but galois holds {domain.field.name} only as {listed}")
    return replace(domain, dtype=dtype)


def _require_room(dtype: np.dtype, least: int, most: int, reason: str) -> None:
    if dtype.kind not in "iu" or not np.iinfo(dtype).min <= least <= most <= np.iinfo(dtype).max:
        raise InputError(
            f"dtype={dtype} is not sure to hold the answer, since {reason}; name a wider type of "
            "integer, or leave it out"
        )
