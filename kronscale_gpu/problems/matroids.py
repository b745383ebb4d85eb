"""Columns that are independent in three matrices at once (Theorem 6.10)."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from ..circuits.cut import Cut, resolve_method
from ..circuits.search_field import SearchField, binary_matrix
from ..circuits.sieves import SEARCH_METHODS
from ..engine import Options, Run
from ..errors import InputError, whole_number
from ..rings import Array, BinaryField
from ..tensors.decomposition import Decomposition
from .labels import listed
from .matroid_sieve import MatroidSieve, greedy
from .search import STEP_SECONDS, Unsettled, steps_beside


def find_common_independent_set(
    matrices: Sequence[Any],
    k: int,
    *,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    **options: Unpack[Options],
) -> list[int] | None:
    """The indices of k columns that are independent in each of three matrices, or None.

    The matrices hold 0 and 1, for GF(2), or are galois arrays over one field GF(2^a). The rest is
    as in `find_path`.

    >>> a, b = [[1, 1, 0], [0, 0, 1]], [[1, 0, 0], [0, 1, 1]]
    >>> find_common_independent_set([a, b, b], 2)
    [0, 2]
    """
    given = matrices if isinstance(matrices, np.ndarray) else listed(matrices, "matrices")
    if len(given) != 3:
        raise InputError(f"matrices holds {len(given)} matrices, but it must hold three")
    numbers = [binary_matrix(matrix, f"matrices[{i}]") for i, matrix in enumerate(given)]
    heights, widths = zip(*(matrix.array.shape for matrix in numbers), strict=True)
    if len(set(widths)) > 1:
        raise InputError(f"the matrices have widths {widths}; each needs the same columns")
    k, method = whole_number(k, "k"), resolve_method(method, decomposition, SEARCH_METHODS)
    with Run(f"finding k = {k} independent columns", options) as run:
        field = SearchField(run, numbers)
        sieve = MatroidSieve(run, field, Cut(decomposition) if method == "tensor" else None)
        run.identify(numbers, method, sieve.cut and sieve.cut.identity, shardable=False)
        if k == 0 or k > min(*heights, widths[0]):
            return None if k else []
        plain = [matrix.array.astype(np.uint64) for matrix in numbers]
        try:
            if method != "auto":
                raise Unsettled
            found = _settle(run, field.subfield, plain, k)
        except Unsettled:
            sieve.admit(k, widths[0])
            embedded, found = [field.embed(matrix).T.copy() for matrix in numbers], None
            for _ in range(field.trials(4 * k)):  # random combinations of the rows keep rank k
                found = found or sieve.find(
                    [sieve.times(field.draw(k, m.shape[1]), m) for m in embedded]
                )
        if found and len(greedy(field.subfield, [m[:, found] for m in plain], k, np.arange(k))) < k:
            raise AssertionError(f"the columns {found} are not independent; please report this")
        return found


def _settle(run: Run, ring: BinaryField, matrices: list[Array], k: int) -> list[int] | None:
    run.note("search")
    order = np.arange(matrices[0].shape[1])
    if len(chosen := greedy(ring, matrices, k, order)) == k:
        return chosen
    # A greedy set is at least a third of a largest one.
    if 3 * len(chosen) < k or any(len(greedy(ring, [m], k, order)) < k for m in matrices):
        return None
    one_try = k * (200 * ring.degree + sum(matrix.size for matrix in matrices) * ring.degree / 300)
    seconds = 2.0 ** min(k, 100) * k**3 * STEP_SECONDS / 1000
    for _ in range(int(steps_beside(run, seconds, 0) / one_try)):
        # Keep most of the best set so far, and try the other columns in a fresh order.
        kept = run.random.permutation(chosen)[: max(0, len(chosen) - run.random.integers(1, 4))]
        order = np.concatenate([kept, run.random.permutation(matrices[0].shape[1])]).astype(int)
        chosen = max(greedy(ring, matrices, k, order), chosen, key=len)
        if len(chosen) == k:
            return sorted(chosen)
    raise Unsettled
