"""Linear combinations of long rows, on the calling thread."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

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

    def apply(self, rows: Array, starts: Array, target: Array, columns: slice) -> None:
        """Write matrix @ rows into these columns of a contiguous target.

        The rows lie in one flat array, and begin at `starts`.
        """
        ring, count = self._ring, columns.stop - columns.start
        if not self._is_native:
            with np.errstate(all="ignore"):
                gathered = sliding_window_view(rows, count)[starts]
                target[:, columns] = ring.matmul(self._matrix, gathered)
            return
        places = {"target": target.reshape(-1)[columns.start :], "target_stride": target.shape[1]}
        fields = self._fields | places | {"rows": rows, "starts": starts}
        native.run_routine(
            "combinations", ring.kernel_name, fields, Batch(0, len(target), 0, count)
        )
