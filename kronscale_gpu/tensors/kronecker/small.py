"""Products that cost less than planning them would, each one native call.

They give None for whatever is unusual, wrong, long or in doubt. The planner then takes the call.
"""

from typing import Any

import numpy as np

from ...backends.native import KERNELS
from ...engine.environment import with_default_arithmetic
from ...engine.small import are_free, plain_array
from ...limits import available_threads
from ...rings import Array, is_on_device
from . import on_card
from .arguments import Product
from .butterflies import aligned_empty, answer_by, transform_of

_DTYPES = tuple(map(np.dtype, "fdFD"))  # as kernels/small/kron.cpp numbers them
_MOST_BYTES = 1 << 26  # of x
_MOST_LISTED = 1 << 20
_HELD_BYTES = 1 << 32  # for as many bytes as Python's integers


def kron_apply(
    _: Any,
    /,
    factors: Any = None,
    x: Any = None,
    *more: Any,
    out: Any = None,
    dtype: Any = None,
    ring: Any = None,
    **options: Any,
) -> Any:
    if type(x) is not np.ndarray and is_on_device(x):
        is_plain = not more and out is None and dtype is None and ring is None
        return on_card.kron_apply(factors, x, options) if is_plain else None
    if more or KERNELS is None or (options and not are_free(options, (), _HELD_BYTES)):
        return None
    if type(x) is not np.ndarray:
        is_short_list = type(x) in (list, tuple) and 0 < len(x) <= _MOST_LISTED
        if is_short_list and set(map(type, x)) <= {float, complex}:
            x = np.array(x)
        elif out is None:
            x, factors = plain_array(x, "x"), plain_array(factors, "factors")
        if not isinstance(x, np.ndarray):
            return None
    if type(factors) is np.ndarray and factors.ndim == 3:
        factors = list(factors)
    threads = options.get("threads") or available_threads()
    if out is None and dtype is None and ring is None:
        if (values := KERNELS.kron_apply(factors, x, _prepared, _compressed, threads)) is not None:
            return values
        if x.dtype.kind in "fc":
            return None
    is_short = 0 < x.nbytes <= _MOST_BYTES and type(factors) in (list, tuple)
    if is_short and all(
        np.shape(f) == (2, 2) if isinstance(f, np.ndarray) else _is_pair(f) for f in factors
    ):
        return _by_gates(Product.read(factors, x, out, dtype), ring, threads)
    return None


def _is_pair(factor: Any) -> bool:
    return type(factor) in (list, tuple) and len(factor) == 2


def _prepared(x: Array, number: int, length: int) -> tuple[Array, Array]:
    dtype = _DTYPES[number]
    source = np.ascontiguousarray(x, dtype)
    return source if source.flags.aligned else source.copy(), aligned_empty(
        (*x.shape[:-1], length), dtype
    )


def _compressed(factor: Any, number: int) -> tuple[Array, ...] | None:
    """Return a sparse factor's entries in the product's dtype, and its places in 32 bits."""
    places = [factor.indptr, factor.indices]
    if not all(type(part) is np.ndarray and part.dtype.kind == "i" for part in places):
        return None
    if any(part.itemsize > 4 and (part >> 31).any() for part in places):
        return None
    starts, indices = (np.ascontiguousarray(part, np.int32) for part in places)
    return np.ascontiguousarray(factor.data, _DTYPES[number]), starts, indices


@with_default_arithmetic
def _by_gates(product: Product, ring: Any, threads: int) -> Any:
    transform = transform_of(product.factors, product.domain(ring))
    return transform and answer_by(transform, product, threads, lambda: None)
