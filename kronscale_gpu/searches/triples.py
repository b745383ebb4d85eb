"""3-dimensional matching: triples that differ in every coordinate."""

import itertools
from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np

from ..circuits.cut import resolve_method
from ..circuits.search_field import SearchField
from ..engine import Options, Plan, Request, Session, Step, planned, settled
from ..engine.portfolio import Portfolio, no_method_fits
from ..engine.request import HOPELESS_SECONDS
from ..engine.tables import has_kernels, require_tables
from ..errors import InputError, brief, whole_number
from ..graphs import structure
from ..graphs.labels import labels_in_order, rows_of_labels
from ..rings import Array
from ..tensors.decompositions.decomposition import Decomposition
from ..tensors.tripartition.layout import Layout
from .effort import search_step
from .matroid_sieve import MatroidSieve
from .packings import Packing, by_backtracking, by_exchanges, by_fractions

METHODS = ("auto", "backtracking", "sieve", "tensor")
_PRODUCT_SECONDS = 1e-9
_BRIEF_SECONDS = 1e-4  # a triple; another component may be easier


@planned
def find_3d_matching(
    triples: Iterable[Sequence[Hashable]],
    k: int,
    *,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    layout: Layout | None = None,
    **options: Unpack[Options],
) -> Plan[list[int] | None]:
    """Find k triples of which no two agree in a coordinate.

    Parameters
    ----------
    triples : iterable of triples
        Each coordinate has labels of its own.
    k : int
        How many triples are wanted.
    method : {"auto", "backtracking", "sieve", "tensor"}
        "auto" backtracks, and falls back on the paper's sieve. "tensor" takes that sieve through
        P_n.
    decomposition : Decomposition, optional
        This selects "tensor", by the scaled route. It must hold in characteristic 2, as
        `Decomposition.ryser` does.
    layout : Layout, optional
        The blocks of the scaled route. By default the cheapest are taken.

    Returns
    -------
    list of int or None
        The indices of a checked matching. None is wrong with probability below 2^-40.

    Examples
    --------
    >>> find_3d_matching([(0, 0, 0), (0, 1, 1), (1, 0, 0)], 2)
    [1, 2]
    """
    numbered, k = _numbered(triples), whole_number(k, "k")
    method, cut = resolve_method(method, decomposition, layout, METHODS)
    request = Request(f"finding k = {k} disjoint triples", options)
    sieve = MatroidSieve(SearchField(request), cut)
    if method == "backtracking":
        require_tables(request, method)

    def checked(found: list[int] | None) -> list[int] | None:
        if found and len(np.unique(numbered[found])) != 3 * k:
            raise AssertionError(f"the triples {brief(found)} are not disjoint; please report this")
        return found

    if k == 0 or k > len(numbered):
        step = settled(None if k else [])
    elif method in ("auto", "backtracking"):
        action = partial(
            _by_parts, sieve=sieve if method == "auto" else None, triples=numbered, k=k
        )
        step = search_step(
            action,
            len(numbered),
            ["backtracking", "exchanges"],
            f"the sieve over 2^{k} points",
            method,
        )
    else:
        step = _sieve_step(request, sieve, numbered, k)
    identity = numbered, method, cut and cut.identity
    return Plan(request, step.then(checked), identity, is_shardable=False)


def _numbered(triples: Any) -> Array:
    """Number the labels, so that no number occurs in two coordinates."""
    numbers: dict[Any, int] = {}
    rows = []
    for index, triple in enumerate(rows_of_labels(triples, "triples")):
        is_unordered = isinstance(triple, set | frozenset)
        if is_unordered or not (labels := labels_in_order(triple, "a triple", 3)):
            raise InputError(
                f"triples[{index}] is {brief(triple)}; it must be three hashable labels in order"
            )
        rows.append([numbers.setdefault(key, len(numbers)) for key in enumerate(labels)])
    return np.array(rows, int).reshape(-1, 3)


def _sieve_step(request: Request, sieve: MatroidSieve, triples: Array, k: int) -> Step:
    """Return the sieve's step. Each label is a random column, so distinct ones are independent."""
    search = sieve.plan_witness(request, k, len(triples))

    def action(session: Session) -> list[int] | None:
        columns = sieve.field.draw(session, k, triples.max() + 1)
        return session.run(search, [columns.take(labels, 1) for labels in triples.T])

    return Step("random columns", action, [search])


def _by_parts(
    session: Session, sieve: MatroidSieve | None, triples: Array, k: int
) -> list[int] | None:
    session.skip_search_draws()
    whole = Packing(session, triples)
    if len(whole.best) >= k:
        session.note(["greedy"])
        return whole.best[:k]
    groups = structure.components(
        triples.max() + 1, triples[:, 0].repeat(2), triples[:, 1:].ravel()
    )
    parts = []
    for indices in map(np.array, structure.grouped(groups[triples[:, 0]])):
        renumbered = np.unique(triples[indices], return_inverse=True)[1].reshape(-1, 3)
        packing = whole if len(renumbered) == len(triples) else Packing(session, renumbered)
        packing.upper_bound = _bound(session, renumbered, len(packing.best))
        parts.append((indices, packing))
    packings = sorted((packing for _, packing in parts), key=lambda packing: packing.upper_bound)
    lacking = k - sum(len(packing.best) for packing in packings)
    spare = sum(packing.upper_bound for packing in packings) - k
    for is_brief, packing in itertools.product((len(parts) > 1, False), packings):
        while (
            lacking > 0
            and spare >= 0
            and (had := len(packing.best)) < (most := packing.upper_bound)
        ):
            _decide(session, sieve, packing, max(had + 1, most - spare), is_brief)
            lacking = lacking - (len(packing.best) - had)
            spare = spare - (most - packing.upper_bound)
            if (len(packing.best), packing.upper_bound) == (had, most):
                break
    found = (int(indices[i]) for indices, packing in parts for i in packing.best)
    return None if lacking > 0 else sorted(found)[:k]


def _decide(
    session: Session, sieve: MatroidSieve | None, packing: Packing, wanted: int, is_brief: bool
) -> None:
    """Find `wanted` disjoint triples, or lower the bound. A brief try may do neither."""
    seconds = 2.0 ** min(wanted, 800) * wanted**3 * _PRODUCT_SECONDS
    with Portfolio(session) as portfolio:
        strategies = {}
        if has_kernels():
            strategies["backtracking"] = by_backtracking(portfolio, packing, wanted)
        if sieve:
            strategies["exchanges"] = by_exchanges(portfolio, packing, wanted)
            strategies["bounds"] = by_fractions(portfolio, packing)
        for name in portfolio.rounds(strategies.items()):
            if len(packing.best) >= wanted or packing.upper_bound < wanted:
                return session.note([name])
            if is_brief and portfolio.spent > _BRIEF_SECONDS * len(packing.triples):
                return
            if sieve and portfolio.should_fall_back(seconds):
                break
    if seconds > HOPELESS_SECONDS:
        raise no_method_fits(session, seconds, "backtracking")
    assert sieve
    if found := session.follow(_sieve_step(session, sieve, packing.triples, wanted)):
        packing.best = found
    else:
        packing.upper_bound = wanted - 1


def _bound(session: Session, triples: Array, maximal: int) -> int:
    """Bound a matching by those in each pair of coordinates, and by three times a maximal one."""
    if len(triples) == maximal:
        return maximal
    pairs = itertools.combinations(triples.T, 2)
    return min(
        3 * maximal,
        *(int((structure.matching(session, triples.max() + 1, *p) >= 0).sum()) for p in pairs),
    )
