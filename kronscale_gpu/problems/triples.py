"""3-dimensional matching: triples that differ in every coordinate."""

import itertools
import random
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from ..circuits.cut import Cut, resolve_method
from ..circuits.search_field import SearchField
from ..circuits.sieves import SEARCH_METHODS
from ..engine import Options, Run
from ..errors import InputError, brief, whole_number
from ..rings import Array
from ..tensors.decomposition import Decomposition
from . import structure
from .labels import listed
from .matroid_sieve import MatroidSieve
from .search import steps_beside

_PRODUCT_SECONDS = 1e-9


def find_3d_matching(
    triples: Iterable[Sequence[Hashable]],
    k: int,
    *,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    **options: Unpack[Options],
) -> list[int] | None:
    """The indices of k triples of which no two agree in a coordinate, or None.

    Each coordinate has labels of its own. The rest is as in `find_path`.

    >>> find_3d_matching([(0, 0, 0), (0, 1, 1), (1, 0, 0)], 2)
    [1, 2]
    """
    numbered, k = _numbered(triples), whole_number(k, "k")
    method = resolve_method(method, decomposition, SEARCH_METHODS)
    with Run(f"finding k = {k} disjoint triples", options) as run:
        sieve = MatroidSieve(
            run, SearchField(run), Cut(decomposition) if method == "tensor" else None
        )
        run.identify(numbered, method, sieve.cut and sieve.cut.identity, shardable=False)
        if k == 0 or k > len(numbered):
            return None if k else []
        found = (
            _by_any_means(run, sieve, numbered, k)
            if method == "auto"
            else _sieved(sieve, numbered, k)
        )
        if found and len(np.unique(numbered[found])) != 3 * k:
            raise AssertionError(f"the triples {brief(found)} are not disjoint; please report this")
        return found


def _numbered(triples: Any) -> Array:
    """No number is in two coordinates."""
    numbers: dict[Any, int] = {}
    rows = []
    for index, triple in enumerate(listed(triples, "triples")):
        try:
            a, b, c = [] if isinstance(triple, set | frozenset) else list(triple)
            rows.append([numbers.setdefault(key, len(numbers)) for key in enumerate((a, b, c))])
        except (TypeError, ValueError):
            raise InputError(
                f"triples[{index}] is {brief(triple)}; it must be three hashable labels in order"
            ) from None
    return np.array(rows, int).reshape(-1, 3)


def _sieved(sieve: MatroidSieve, triples: Array, k: int) -> list[int] | None:
    """Each label is a random column, so distinct ones are independent."""
    sieve.admit(k, len(triples))
    columns = sieve.field.draw(k, triples.max() + 1)
    return sieve.find([columns.take(labels, 1) for labels in triples.T])


@dataclass
class _Part:
    """A component, with the best matching known and a bound on any."""

    indices: Array
    triples: Array
    best: list[int]
    most: int


def _by_any_means(run: Run, sieve: MatroidSieve, triples: Array, k: int) -> list[int] | None:
    run.note("search")
    chance = random.Random(int(run.random.integers(2**63)))
    best = _improved(triples, [], k, 0, chance)
    if len(best) >= k:
        return sorted(best)[:k]
    groups = structure.components(
        triples.max() + 1, triples[:, 0].repeat(2), triples[:, 1:].ravel()
    )
    parts, is_best = [], np.isin(np.arange(len(triples)), best)
    for indices in map(np.array, structure.grouped(groups[triples[:, 0]])):
        own = np.unique(triples[indices], return_inverse=True)[1].reshape(-1, 3)
        known = np.flatnonzero(is_best[indices]).tolist()
        parts.append(_Part(indices, own, known, _bound(own, len(known))))
    lacking, spare = k - len(best), sum(part.most for part in parts) - k
    for uses_sieve, part in itertools.product((False, True), sorted(parts, key=lambda p: p.most)):
        while lacking > 0 and spare >= 0 and (had := len(part.best)) < part.most:
            if uses_sieve:
                wanted = max(had + 1, part.most - spare)
                if not (found := _sieved(sieve, part.triples, wanted)):
                    spare, part.most = spare - (part.most - wanted + 1), wanted - 1
                part.best = found or part.best
            else:
                wanted = min(part.most, had + lacking)
                seconds = 2.0 ** min(wanted, 100) * wanted**3 * _PRODUCT_SECONDS
                steps = steps_beside(run, seconds, len(part.triples))
                part.best = _improved(part.triples, part.best, wanted, steps, chance)
            lacking -= len(part.best) - had
            if not uses_sieve:
                break
    return None if lacking > 0 else sorted(int(p.indices[i]) for p in parts for i in p.best)[:k]


def _bound(triples: Array, maximal: int) -> int:
    """A matching is one in each pair of coordinates, and meets a maximal one in every triple."""
    if len(triples) == maximal:
        return maximal
    pairs = itertools.combinations(triples.T, 2)
    return min(
        3 * maximal, *(int((structure.matching(triples.max() + 1, *p) >= 0).sum()) for p in pairs)
    )


def _improved(
    triples: Array, start: list[int], wanted: int, steps: int, chance: random.Random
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
