"""A short product whose x is on a card, without a plan; see backends/cuda/at_once.py."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xxhash

from ...backends import cuda
from ...engine.small import card_for
from ...jobs.kron.job import KronJob
from ...rings import Array, Floats, is_on_device, on_host
from .arguments import Product
from .estimates import trusts_probe, with_underflow
from .passes import PassState, merged_factors
from .stages import is_one_stage

_MOST_FACTOR_ENTRIES = 1 << 14


@dataclass(frozen=True)
class _Factors:
    """Factors that are known by their contents, since a caller may change them between calls."""

    contents: tuple[Any, ...]
    matrices: list[Array] = field(compare=False)


class _Ready(NamedTuple):
    prepared: cuda.Prepared
    matrices: list[Array]  # in the ring
    shape: tuple[int, ...]  # of the result
    trusts_probe: bool


def kron_apply(factors: Any, x: Any, options: dict[str, Any]) -> Any:
    """Return the product, or None if the planner must take the call."""
    if not (card := card_for([x], options)) or type(factors) not in (list, tuple, np.ndarray):
        return None
    matrices, contents = [], []
    for factor in factors:
        is_array = type(factor) is np.ndarray or is_on_device(factor)
        if not is_array or factor.size > _MOST_FACTOR_ENTRIES or factor.dtype.kind not in "biufc":
            return None
        matrices.append(matrix := on_host(factor))
        contents.append((matrix.shape, matrix.dtype, xxhash.xxh3_128_digest(matrix.tobytes())))
    if not (ready := _ready(card, _Factors(tuple(contents), matrices), x.shape, x.dtype)):
        return None
    values = card.cupy.empty(ready.shape, x.dtype)
    if not (found := ready.prepared.run(source=x, target=values)):
        return None
    probe = abs(found[0].item())
    if ready.trusts_probe and not probe:
        return values
    state = PassState(probe < math.inf, may_underflow=True, may_be_small=True)
    ring = ready.prepared.program.job.ring
    is_sure = state.is_finite and with_underflow(ring, values, ready.matrices, x, state).is_sure
    return values if is_sure else None


@lru_cache(16)
def _ready(card: Any, factors: _Factors, shape: tuple[int, ...], dtype: np.dtype) -> _Ready | None:
    stand_in = np.broadcast_to(np.zeros((), dtype), shape)
    product = Product.read([matrix.copy() for matrix in factors.matrices], stand_in, None, None)
    ring = product.domain(None).ring
    is_plain = math.prod(product.shape) and is_one_stage(product.factors)
    if not (isinstance(ring, Floats) and ring.dtype == dtype and is_plain):
        return None
    matrices = [factor.over(ring) for factor in product.factors]
    merged = merged_factors(ring, matrices)
    shapes = tuple(factor.shape for factor in merged)
    job = KronJob(ring=ring, shapes=shapes, outer=math.prod(shape[:-1]), inner=1, span=1)
    prepared = cuda.Prepared.of(card, job.bind(factors=merged, stays=True))
    return prepared and _Ready(prepared, matrices, product.shape, trusts_probe(ring, matrices))
