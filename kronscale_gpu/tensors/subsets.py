"""Sets as bitmasks in increasing order, which is colex order."""

import math
from typing import Any

from ..engine import Request
from ..engine.options import documents_options
from ..errors import whole_number
from ..jobs.colex import masks_of_size
from ..rings import Array

MOST_N = 21  # 3n elements fit the 63 bits of an int64


@documents_options
def subsets(n: int, **options: Any) -> Array:
    """List the n-subsets of {0, ..., 3n - 1} in colex order, which is that of x, y and z.

    Parameters
    ----------
    n : int
        The size of a subset.

    Returns
    -------
    ndarray of shape (C(3n, n),)
        The subsets as bitmasks, in increasing order.

    Examples
    --------
    >>> subsets(1).tolist()
    [1, 2, 4]
    """
    n = whole_number(n, "n", most=MOST_N)
    Request(f"listing the subsets for n = {n}", options).require_bytes(24 * math.comb(3 * n, n))
    return masks_of_size(3 * n, n)
