"""The hafnian and its gradient."""

from typing import Any, Unpack

import numpy as np

from ...circuits.cut import resolve_method
from ...engine import Options, Plan, Request, planned
from ...engine.options import check_with_atol
from ...engine.plan import planned_after
from ...rings import Array
from ...tensors.decompositions.decomposition import Decomposition
from ...tensors.tripartition.layout import Layout
from .. import small
from ..choosing import METHODS
from ..counting import count, count_arranged
from ..patterns import without
from .arguments import Arguments


@planned_after(small.hafnian)
def hafnian(
    A: Any,
    loop: bool = False,
    *,
    repeats: Any = None,
    loops: Any = None,
    atol: float = 0,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    layout: Layout | None = None,
    **options: Unpack[Options],
) -> Plan[Any]:
    """The sum over perfect matchings of the product of a symmetric matrix's entries.

    With `loop`, a vertex may be matched to itself, weighted by the diagonal; `loops` gives those
    weights apart from it. `repeats` says how often each index occurs, and the diagonal weighs a
    pair of copies. The rest is as in `permanent`.

    >>> hafnian([[0, 1, 1, 1], [1, 0, 1, 1], [1, 1, 0, 1], [1, 1, 1, 0]])
    3
    >>> hafnian([[2]], loop=True, repeats=[3]), hafnian([[2]], repeats=[3], loops=[1])
    (20, 7)
    """
    arguments = Arguments(A, loop, repeats, loops, options.get("ring"))
    request = Request(f"the hafnian of order {arguments.order}", check_with_atol(options, atol))
    route = resolve_method(method, decomposition, layout, METHODS)
    return count(request, arguments.values(request), *route, arguments.shape, arguments.given)


@planned
def hafnian_gradient(
    A: Any,
    loop: bool = False,
    *,
    repeats: Any = None,
    loops: Any = None,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    layout: Layout | None = None,
    **options: Unpack[Options],
) -> Plan[Any]:
    """The derivatives by A's entries, of which (i, j) and (j, i) are one. With `loops` it gives a
    pair: those, and the derivatives by the loops.

    Without repeats or loops, entry (i, j) is the hafnian of A without the indices i and j.

    >>> hafnian_gradient([[0, 5], [5, 0]]).tolist()
    [[0, 1], [1, 0]]
    """
    arguments = Arguments(A, loop, repeats, loops, options.get("ring"))
    request = Request(f"the gradient of the hafnian of order {arguments.order}", options)
    route = resolve_method(method, decomposition, layout, METHODS)
    size, is_apart = arguments.size, loops is not None
    counts = arguments.patterns(request, (size + 2) ** 2)
    i, j = np.tril_indices(size, 0 if arguments.loop or counts.max(initial=0) > 1 else -1)
    weights, patterns = _derivatives(counts, i, j, arguments.loop, is_apart)

    def arrange(values: Any) -> Any:
        gradient = np.zeros_like(values, shape=(len(counts), size, size))
        gradient[:, i, j] = gradient[:, j, i] = values[:, : len(i)]
        by_entries = gradient.reshape(*arguments.shape, size, size)
        if not is_apart:
            return by_entries
        return by_entries, values[:, len(i) :].reshape(*arguments.shape, size)

    minors = arguments.weighted(request, weights, patterns)
    return count_arranged(request, minors, *route, weights.shape[:2], arrange)


def _derivatives(
    counts: Array, i: Array, j: Array, loop: bool, is_apart: bool
) -> tuple[Array, Array]:
    """The weights and patterns of (item, value, term): by the entries (i, j), then by any loops.

    A derivative is the ways to pick the copies that it matches, times the hafnian of the rest.
    """
    ways = counts[:, i] * (counts[:, j] - (i == j)) // (1 + (i == j))
    terms = [(ways, without(counts, i, j))]
    if is_apart:
        alone = without(counts, np.arange(counts.shape[1]))
        terms = [(np.hstack([ways, counts]), np.hstack([terms[0][1], alone]))]
    elif loop:
        terms.append((counts[:, i] * (i == j), without(counts, i)))
    weights, patterns = zip(*terms, strict=True)
    return np.stack(weights, 2), np.stack(patterns, 2)
