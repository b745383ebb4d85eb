"""How each release chose its pivots, scales and jobs. A checkpoint is resumed as its release would.

Numbering 1 chose with numpy's functions, whose last bit depends on the processor.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..rings import Array, reproducible


class Numbering(NamedTuple):
    version: int
    magnitudes: Callable[[Array], Array]
    log2_magnitudes: Callable[[Array], Array]
    log2: Callable[[Array], Array]
    exp2: Callable[[Array], Array]
    add_up: Callable[[Array, int], Array]
    scales_factors: bool  # of a Kronecker power
    reduces_restrictions: bool  # and shares work between types, or else has a task for each
    has_passes: bool  # over roots of unity, or for a whole gradient
    has_join: bool  # for sparse sides of P, which are otherwise written out as tables
    has_slices: bool  # for large or lazy sides of P, which are otherwise held whole
    compares_costs: (
        bool  # of all a count's dense methods, and knows the zeros that a pattern forces
    )
    search_draws: int  # that a search took from the run's generator before its sieve drew points


def _first_log2_magnitudes(values: Array) -> Array:
    if values.dtype.char in "OgG":
        return reproducible.log2_magnitudes(values)
    wide = values.astype(complex if values.dtype.kind == "c" else float)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.logaddexp2(2 * np.log2(abs(wide.real)), 2 * np.log2(abs(wide.imag))) / 2


CURRENT = Numbering(
    3,
    reproducible.magnitudes,
    reproducible.log2_magnitudes,
    reproducible.log2,
    reproducible.exp2,
    reproducible.add_up,
    scales_factors=True,
    reduces_restrictions=True,
    has_passes=True,
    has_join=True,
    has_slices=True,
    compares_costs=True,
    search_draws=0,
)
NUMBERINGS = {
    1: Numbering(
        1,
        np.abs,
        _first_log2_magnitudes,
        np.log2,
        np.exp2,
        np.sum,
        scales_factors=False,
        reduces_restrictions=False,
        has_passes=False,
        has_join=False,
        has_slices=False,
        compares_costs=False,
        search_draws=1,
    ),
    2: CURRENT._replace(version=2, has_join=False, has_slices=False, compares_costs=False),
    3: CURRENT,
}
