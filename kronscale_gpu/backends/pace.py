"""The prices of this processor, measured in some milliseconds when a plan first needs them.

They serve only for the seconds that are shown and admitted. Methods, batches and repairs follow the
fixed prices of `speeds`, so that values are alike everywhere.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ..rings import Ring
from . import native
from .combinations import Combinations
from .speeds import SPEEDS, Prices, prices

_ROWS, _ROW_BYTES = 32, 4096
_LEAST_SECONDS, _LEAST_RUNS = 1.5e-3, 3
# What `_probe` gives with AVX2 on the machine for which the fixed prices were set.
_REFERENCE = {
    "float32": Prices(1.2e-10, 1e-10),
    "float64": Prices(2.4e-10, 2.3e-10),
    "complex64": Prices(5.3e-10, 6.5e-10),
    "complex128": Prices(9.7e-10, 1.2e-9),
    "montgomery": Prices(1.2e-10, 2.6e-10),
    "barrett": Prices(2.5e-10, 2.4e-9),
    "binary": Prices(2.5e-10, 8.3e-9),
}
_paces: dict[tuple[str, str], Prices] = {}  # by the ring and the instruction set


def measured_prices(ring: Ring, is_sieve: bool = False) -> Prices:
    """Return the fixed prices, scaled by how this processor adds and multiplies in the ring."""
    fixed, target = prices(ring, is_sieve), native.instruction_set()
    if not (reference := _REFERENCE.get(ring.kernel_name)):
        return fixed
    if not (found := _paces.get((ring.kernel_name, target))):
        found = _paces[ring.kernel_name, target] = _probe(ring)
    # The measurement takes the place of the guess for the instruction set.
    unguessed = SPEEDS[target] / SPEEDS["avx2"]
    paces = (unguessed * here / there for here, there in zip(found, reference, strict=True))
    return Prices(*(price * pace for price, pace in zip(fixed, paces, strict=True)))


def _probe(ring: Ring) -> Prices:
    """Time combinations of rows in the cache: with coefficients of 1, and with others."""
    rows = np.full((_ROWS, _ROW_BYTES // ring.dtype.itemsize), ring.units[0])
    target, seconds = np.empty_like(rows), []
    for needs_products in (False, True):
        combinations = Combinations(ring, np.full((_ROWS, _ROWS), ring.units[0]))
        if needs_products:
            combinations.forget_units()
        seconds.append(best_seconds(combinations.apply, rows, target) / (_ROWS * rows.size))
    return Prices(*seconds)


def best_seconds(work: Callable[..., Any], *arguments: Any) -> float:
    """Return the least time of a few runs, since other work only ever adds to it."""
    times: list[float] = []
    while len(times) < _LEAST_RUNS or sum(times) < _LEAST_SECONDS:
        began = time.perf_counter()
        work(*arguments)
        times.append(time.perf_counter() - began)
    return min(times)
