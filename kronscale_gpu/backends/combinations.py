"""Linear combinations of long rows, on the calling thread."""

import numpy as np

from ..rings import Array, Ring
from . import native
from .interface import Batch

_GENERAL = 3  # after 0, 1 and -1, as `Kind` in kernels/combinations/cpu.cpp


class Combinations:
    """A matrix of ring elements, ready to be applied to one run of the rows after another."""

    def __init__(self, ring: Ring, matrix: Array, is_native: bool = True) -> None:
        self._ring, self._matrix, self._is_native = ring, matrix, is_native
        kinds = np.full(matrix.shape, _GENERAL, np.int8)
        for kind, value in enumerate([0, *ring.units]):
            kinds[matrix == value] = kind
        self._fields = {"matrix": matrix, "kinds": kinds, "constants": ring.constants}

    def forget_units(self) -> None:
        """Multiply by every entry, as if none were 0, 1 or -1."""
        self._fields["kinds"][...] = _GENERAL

    def apply(self, rows: Array, target: Array, first: int = 0) -> None:
        """Write matrix @ rows into the target's columns from `first`. All are contiguous."""
        ring, count = self._ring, rows.shape[1]
        if not self._is_native:
            with np.errstate(all="ignore"):
                target[:, first : first + count] = ring.matmul(self._matrix, rows)
            return
        places = {"target": target.reshape(-1)[first:], "target_stride": target.shape[1]}
        fields = self._fields | places | {"rows": rows}
        native.run_routine(
            "combinations", ring.kernel_name, fields, Batch(0, len(target), 0, count)
        )
