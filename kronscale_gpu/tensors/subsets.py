"""Sets as bitmasks in increasing order, which is colex order."""

import math
from typing import Any

import numpy as np

from ..engine import Request
from ..engine.options import documents_options
from ..errors import InputError, brief, format_count, whole_number
from ..jobs.colex import Sizes, masks_of_size, sizes_from
from ..rings import Array

MOST_ELEMENTS = 63  # the bits of an int64
MOST_N = MOST_ELEMENTS // 3


def checked_sizes(n: Any, most_elements: int = MOST_ELEMENTS) -> Sizes:
    """Check the argument n, which is one size or three."""
    if not isinstance(n, tuple | list | np.ndarray) or getattr(n, "ndim", 1) == 0:
        return whole_number(n, "n", most=most_elements // 3)
    if len(n) != 3:
        raise InputError(f"n={brief(n)}, but it must be one size, or three as in (4, 8, 12)")
    a, b, c = (whole_number(size, f"n[{side}]") for side, size in enumerate(n))
    if a + b + c > most_elements:
        raise InputError(
            f"n={brief((a, b, c))} has {format_count(a + b + c)} elements, but there can be at "
            f"most {most_elements:,}; choose smaller sizes"
        )
    return sizes_from((a, b, c))


def name_of_P(n: Sizes) -> str:
    return f"P{n}" if isinstance(n, tuple) else f"P_{n}"


@documents_options
def subsets(n: int, of: int | None = None, **options: Any) -> Array:
    """List the subsets of one size in colex order, which is that of x, y and z.

    Parameters
    ----------
    n : int
        The size of a subset.
    of : int, optional
        The number of elements, at most 63. By default it is 3n.

    Returns
    -------
    ndarray of shape (C(of, n),)
        The subsets of {0, ..., of - 1} as bitmasks, in increasing order.

    Examples
    --------
    >>> subsets(1).tolist(), subsets(2, of=3).tolist()
    ([1, 2, 4], [3, 5, 6])
    """
    n = whole_number(n, "n", most=MOST_N if of is None else MOST_ELEMENTS)
    elements = 3 * n if of is None else whole_number(of, "of", n, MOST_ELEMENTS)
    Request(f"listing the subsets for n = {n}", options).require_bytes(24 * math.comb(elements, n))
    return masks_of_size(elements, n)
