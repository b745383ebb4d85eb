"""The prices of this processor, measured in some milliseconds when a plan first needs them.

They serve only for the seconds that are shown and admitted. Methods, batches and repairs follow the
fixed prices of `speeds`, so that values are alike everywhere.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ..rings import Floats, Modular, Ring
from . import native
from .combinations import Combinations
from .speeds import SPEEDS, Prices, prices

_ROWS, _ROW_BYTES, _PAGE = 32, 2048, 4096
_NOISE = 1.6
_LEAST_SECONDS, _LEAST_RUNS = 1.5e-3, 3
# What `_probe` gives with AVX2 on the machine for which the fixed prices were set.
_REFERENCE = {
    "float32": Prices(1.1e-10, 1e-10),
    "float64": Prices(1.7e-10, 1.9e-10),
    "montgomery": Prices(9e-11, 2.6e-10),
    "barrett": Prices(2.3e-10, 2.5e-9),
    "binary": Prices(1.8e-10, 8.3e-9),
}
# These rings go at the pace of another, which has the same instructions.
_STAND_INS = {
    "complex64": Floats(np.float32),
    "complex128": Floats(np.float64),
    "wrapping": Modular(2**31 - 1),
}
_paces: dict[tuple[str, str], Prices] = {}  # by the ring and the instruction set


def measured_prices(ring: Ring, is_sieve: bool = False) -> Prices:
    """Return the fixed prices, scaled by how this processor adds and multiplies in the ring."""
    fixed, target = prices(ring, is_sieve), native.instruction_set()
    ring = _STAND_INS.get(ring.kernel_name, ring)
    if not (reference := _REFERENCE.get(ring.kernel_name)):
        return fixed
    if not (found := _paces.get((ring.kernel_name, target))):
        found = _paces[ring.kernel_name, target] = _probe(ring)
    # The measurement takes the place of the guess for the instruction set.
    unguessed = SPEEDS[target] / SPEEDS["avx2"]
    paces = (
        unguessed * _believed(here / there) for here, there in zip(found, reference, strict=True)
    )
    a_sum, product = (price * pace for price, pace in zip(fixed, paces, strict=True))
    # The sieves' products are cheap already, and gain less than the probe's. Each includes a sum.
    return Prices(a_sum, max(product, 1.3 * a_sum) if is_sieve else product)


def _believed(pace: float) -> float:
    """Believe half of a small difference, since other work on the machine can make one."""
    return pace ** min(1, max(0.5, abs(math.log(pace, _NOISE)) / 2))


def _probe(ring: Ring) -> Prices:
    """Time combinations of rows in the cache: with coefficients of 1, and with others."""
    # The place of the rows within a page would move the times by half.
    space = np.empty(2 * _ROWS * _ROW_BYTES + _PAGE, np.uint8)
    space = space[-space.ctypes.data % _PAGE :][: 2 * _ROWS * _ROW_BYTES]
    rows, target = space.view(ring.dtype).reshape(2, _ROWS, -1)
    rows[...], seconds, length = ring.units[0], [], rows.shape[1]
    given = rows.reshape(-1), length * np.arange(_ROWS), target, slice(0, length)
    for needs_products in (False, True):
        combinations = Combinations(ring, np.full((_ROWS, _ROWS), ring.units[0]))
        if needs_products:
            combinations.forget_units()
        seconds.append(_best_seconds(combinations.apply, *given) / (_ROWS * rows.size))
    return Prices(*seconds)


def _best_seconds(work: Callable[..., Any], *arguments: Any) -> float:
    """Return the least time of a few runs, since other work only ever adds to it."""
    times: list[float] = []
    while len(times) < _LEAST_RUNS or sum(times) < _LEAST_SECONDS:
        began = time.perf_counter()
        work(*arguments)
        times.append(time.perf_counter() - began)
    return min(times)
