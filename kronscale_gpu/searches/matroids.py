"""Columns that are independent in three matrices at once (Theorem 6.10)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from ..circuits.cut import resolve_method
from ..circuits.search_field import SearchField, binary_matrix
from ..circuits.sieves import SEARCH_METHODS
from ..engine import Options, Plan, Request, Session, Step, planned, settled
from ..errors import InputError, whole_number
from ..rings import Numbers
from ..tensors.decompositions.decomposition import Decomposition
from ..tensors.tripartition.layout import Layout
from .effort import STEP_SECONDS, search_step
from .matroid_sieve import MatroidSieve, greedy

_LEAST_STEPS, _MOST_SECONDS = 1000, 5.0  # of the greedy searches


@planned
def find_common_independent_set(
    matrices: Sequence[Any],
    k: int,
    *,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    layout: Layout | None = None,
    **options: Unpack[Options],
) -> Plan[list[int] | None]:
    """Find k columns that are linearly independent in each of three matrices.

    Parameters
    ----------
    matrices : sequence of three array_like
        Matrices of one width. They hold 0 and 1, for GF(2), or are galois arrays over one field
        GF(2^a).
    k : int
        How many columns are wanted.
    method : {"auto", "sieve", "tensor"}
        "auto" tries greedy sets in random orders, and falls back on the paper's sieve. "tensor"
        takes that sieve through P_n.
    decomposition : Decomposition, optional
        This selects "tensor", by the scaled route. It must hold in characteristic 2, as
        `Decomposition.ryser` does.
    layout : Layout, optional
        The blocks of the scaled route. By default the cheapest are taken.

    Returns
    -------
    list of int or None
        The indices of the columns, which are checked. None is wrong with probability below 2^-40.

    Examples
    --------
    >>> a, b = [[1, 1, 0], [0, 0, 1]], [[1, 0, 0], [0, 1, 1]]
    >>> find_common_independent_set([a, b, b], 2)
    [0, 2]
    """
    given = list(matrices) if np.iterable(matrices) else []
    if len(given) != 3:
        raise InputError(f"matrices holds {len(given)} matrices, but it must hold three")
    numbers = [binary_matrix(matrix, f"matrices[{i}]") for i, matrix in enumerate(given)]
    heights, widths = zip(*(matrix.array.shape for matrix in numbers), strict=True)
    if len(set(widths)) > 1:
        raise InputError(f"the matrices have widths {widths}; each needs the same columns")
    k = whole_number(k, "k")
    method, cut = resolve_method(method, decomposition, layout, SEARCH_METHODS)
    request = Request(f"finding k = {k} independent columns", options)
    sieve = MatroidSieve(field := SearchField(request, numbers), cut)
    plain = [matrix.array.astype(np.uint64) for matrix in numbers]

    def checked(found: list[int] | None) -> list[int] | None:
        if found and len(greedy(field.subfield, [m[:, found] for m in plain], k, np.arange(k))) < k:
            raise AssertionError(f"the columns {found} are not independent; please report this")
        return found

    if k == 0 or k > min(*heights, widths[0]):
        step = settled(None if k else [])
    elif method == "auto":
        action = partial(_greedy_or_sieve, sieve=sieve, numbers=numbers, k=k)
        step = search_step(
            action, k * widths[0], ["greedy searches"], f"the sieve over 2^{k} points"
        )
        step = replace(step, backend="numpy")
    else:
        step = _sieve_step(request, sieve, numbers, k)
    identity = numbers, method, cut and cut.identity
    return Plan(request, step.then(checked), identity, is_shardable=False)


def _sieve_step(request: Request, sieve: MatroidSieve, numbers: list[Numbers], k: int) -> Step:
    field, trials = sieve.field, sieve.field.trials(4 * k)
    search = sieve.plan_witness(request, k, numbers[0].array.shape[1]).repeated(trials)

    def action(session: Session) -> list[int] | None:
        embedded = [field.embed(matrix).T.copy() for matrix in numbers]
        for _ in range(trials):  # random combinations of the rows keep rank k
            rows = [sieve.times(session, field.draw(session, k, m.shape[1]), m) for m in embedded]
            if found := session.run(search, rows):
                return found
        return None

    return Step("random trials", action, [search])


def _greedy_or_sieve(
    session: Session, sieve: MatroidSieve, numbers: list[Numbers], k: int
) -> list[int] | None:
    """Try greedy sets in random orders for a twentieth of the sieve's time, and then the sieve."""
    ring, matrices = sieve.field.subfield, [matrix.array.astype(np.uint64) for matrix in numbers]
    order = np.arange(matrices[0].shape[1])
    chosen = greedy(ring, matrices, k, order)
    # A greedy set is at least a third of a largest one.
    if 3 * len(chosen) < k or (
        len(chosen) < k and any(len(greedy(ring, [m], k, order)) < k for m in matrices)
    ):
        session.note(["bounds"])
        return None
    try_steps = k * (
        200 * ring.degree + sum(matrix.size for matrix in matrices) * ring.degree / 300
    )
    sieve_seconds = 2.0 ** min(k, 100) * k**3 * STEP_SECONDS / 1000
    seconds = min(sieve_seconds / 20, _MOST_SECONDS, session.settings.max_seconds)
    tries = int((_LEAST_STEPS + int(seconds / STEP_SECONDS)) / try_steps)
    while len(chosen) < k:
        if (tries := tries - 1) < 0:
            return session.follow(_sieve_step(session, sieve, numbers, k))
        session.keep_time()
        # Keep most of the best set so far, and try the other columns in a fresh order.
        kept = session.random.permutation(chosen)
        kept = kept[: max(0, len(chosen) - session.random.integers(1, 4))]
        order = np.concatenate([kept, session.random.permutation(matrices[0].shape[1])]).astype(int)
        chosen = max(greedy(ring, matrices, k, order), chosen, key=len)
    session.note(["greedy"])
    return sorted(chosen)
