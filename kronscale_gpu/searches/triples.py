"""3-dimensional matching: triples that differ in every coordinate."""

import itertools
import random
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

import numpy as np

from ..circuits.cut import resolve_method
from ..circuits.search_field import SearchField
from ..circuits.sieves import SEARCH_METHODS
from ..engine import Options, Plan, Request, Session, Step, planned, settled
from ..errors import InputError, brief, whole_number
from ..graphs import structure
from ..graphs.labels import labels_in_order, rows_of_labels
from ..rings import Array
from ..tensors.decompositions.decomposition import Decomposition
from ..tensors.tripartition.layout import Layout
from .backtracking import STEPS_A_POLL, searching, steps_beside
from .matroid_sieve import MatroidSieve

_PRODUCT_SECONDS = 1e-9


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
    """The indices of k triples of which no two agree in a coordinate, or None.

    Each coordinate has labels of its own. The rest is as in `find_path`.

    >>> find_3d_matching([(0, 0, 0), (0, 1, 1), (1, 0, 0)], 2)
    [1, 2]
    """
    numbered, k = _numbered(triples), whole_number(k, "k")
    method, cut = resolve_method(method, decomposition, layout, SEARCH_METHODS)
    request = Request(f"finding k = {k} disjoint triples", options)
    sieve = MatroidSieve(SearchField(request), cut)

    def checked(found: list[int] | None) -> list[int] | None:
        if found and len(np.unique(numbered[found])) != 3 * k:
            raise AssertionError(f"the triples {brief(found)} are not disjoint; please report this")
        return found

    if k == 0 or k > len(numbered):
        step = settled(None if k else [])
    elif method == "auto":
        action = partial(_by_any_means, sieve=sieve, triples=numbered, k=k)
        step = searching(action, len(numbered), f"the sieve over 2^{k} points")
    else:
        step = _sieving(request, sieve, numbered, k)
    identity = numbered, method, cut and cut.identity
    return Plan(request, step.then(checked), identity, is_shardable=False)


def _numbered(triples: Any) -> Array:
    """No number is in two coordinates."""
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


def _sieving(request: Request, sieve: MatroidSieve, triples: Array, k: int) -> Step:
    """Each label is a random column, so distinct ones are independent."""
    finding = sieve.finding(request, k, len(triples))

    def action(session: Session) -> list[int] | None:
        columns = sieve.field.draw(session, k, triples.max() + 1)
        return session.run(finding, [columns.take(labels, 1) for labels in triples.T])

    return Step("random columns", action, [finding])


@dataclass
class _Part:
    """A component, with the best matching known and a bound on any."""

    indices: Array
    triples: Array
    best: list[int]
    most: int


def _by_any_means(
    session: Session, sieve: MatroidSieve, triples: Array, k: int
) -> list[int] | None:
    chance = random.Random(int(session.random.integers(2**63)))
    best = _improved(session, triples, [], k, 0, chance)
    if len(best) >= k:
        return sorted(best)[:k]
    groups = structure.components(
        triples.max() + 1, triples[:, 0].repeat(2), triples[:, 1:].ravel()
    )
    parts, is_best = [], np.isin(np.arange(len(triples)), best)
    for indices in map(np.array, structure.grouped(groups[triples[:, 0]])):
        own = np.unique(triples[indices], return_inverse=True)[1].reshape(-1, 3)
        known = np.flatnonzero(is_best[indices]).tolist()
        parts.append(_Part(indices, own, known, _bound(session, own, len(known))))
    lacking, spare = k - len(best), sum(part.most for part in parts) - k
    for uses_sieve, part in itertools.product((False, True), sorted(parts, key=lambda p: p.most)):
        while lacking > 0 and spare >= 0 and (had := len(part.best)) < part.most:
            if uses_sieve:
                wanted = max(had + 1, part.most - spare)
                if not (found := session.follow(_sieving(session, sieve, part.triples, wanted))):
                    spare, part.most = spare - (part.most - wanted + 1), wanted - 1
                part.best = found or part.best
            else:
                wanted = min(part.most, had + lacking)
                seconds = 2.0 ** min(wanted, 100) * wanted**3 * _PRODUCT_SECONDS
                steps = steps_beside(session, seconds, len(part.triples))
                part.best = _improved(session, part.triples, part.best, wanted, steps, chance)
            lacking -= len(part.best) - had
            if not uses_sieve:
                break
    return None if lacking > 0 else sorted(int(p.indices[i]) for p in parts for i in p.best)[:k]


def _bound(session: Session, triples: Array, maximal: int) -> int:
    """A matching is one in each pair of coordinates, and meets a maximal one in every triple."""
    if len(triples) == maximal:
        return maximal
    pairs = itertools.combinations(triples.T, 2)
    return min(
        3 * maximal,
        *(int((structure.matching(session, triples.max() + 1, *p) >= 0).sum()) for p in pairs),
    )


def _improved(
    session: Session,
    triples: Array,
    start: list[int],
    wanted: int,
    steps: int,
    chance: random.Random,
) -> list[int]:
    """A maximal matching, or one of the size wanted, by greed and then by random exchanges."""
    rows = triples.tolist()
    owners: dict[int, int] = {}
    through: dict[int, list[int]] = {}
    for index, row in enumerate(rows):
        for label in row:
            through.setdefault(label, []).append(index)

    def take_free(candidates: Iterable[int]) -> None:
        for index in candidates:
            if owners.keys().isdisjoint(rows[index]):
                owners.update(dict.fromkeys(rows[index], index))

    take_free(
        [*start, *sorted(range(len(rows)), key=lambda i: sum(len(through[x]) for x in rows[i]))]
    )
    best = set(owners.values())
    while len(best) < wanted and (steps := steps - 2) > 0:
        if steps % STEPS_A_POLL < 100:
            session.keep_time()
        index = chance.randrange(len(rows))
        rivals = {owners[label] for label in rows[index] if label in owners}
        if index in rivals or (len(rivals) > 1 and chance.random() > 1 / len(rows)):
            continue
        freed = [label for rival in rivals for label in rows[rival]]
        for label in freed:
            del owners[label]
        take_free(nearby := [index, *(i for label in freed for i in through[label])])
        steps -= len(nearby) // 4
        if len(owners) > 3 * len(best):
            best = set(owners.values())
    return sorted(best)
