"""Searches for many disjoint triples: by random exchanges, by backtracking, and a linear bound."""

import random
from collections.abc import Iterable

import numpy as np

from ..counts.covers.backtracking import search_fields
from ..counts.covers.solver import UNWEIGHTED, shared_fields
from ..engine import Request
from ..engine.portfolio import Portfolio, Strategy
from ..rings import Array
from .effort import STEP_SECONDS, seed_of

_PROGRAMME_SECONDS, _PIVOT_SECONDS = 3e-5, 5e-8  # a triple


class Packing:
    """A maximal matching that changes, the best so far, and a bound on any."""

    def __init__(self, request: Request, triples: Array) -> None:
        self.triples, self.upper_bound, self._rows = triples, len(triples), triples.tolist()
        self._chance = random.Random(seed_of(request))
        self._owners: dict[int, int] = {}
        self._through: dict[int, list[int]] = {}
        for index, row in enumerate(self._rows):
            for label in row:
                self._through.setdefault(label, []).append(index)
        crowding = np.bincount(triples.ravel())[triples].sum(1)
        self._take_free(np.argsort(crowding, kind="stable").tolist())
        self.best = sorted(set(self._owners.values()))

    def _take_free(self, candidates: Iterable[int]) -> None:
        for index in candidates:
            if self._owners.keys().isdisjoint(self._rows[index]):
                self._owners.update(dict.fromkeys(self._rows[index], index))

    def exchange(self) -> int:
        """Swap a random triple in for its one rival, or seldom for more. Return the steps taken."""
        rows, owners = self._rows, self._owners
        index = self._chance.randrange(len(rows))
        rivals = {owners[label] for label in rows[index] if label in owners}
        if index in rivals or (len(rivals) > 1 and self._chance.random() > 1 / len(rows)):
            return 2
        freed = [label for rival in rivals for label in rows[rival]]
        for label in freed:
            del owners[label]
        self._take_free(nearby := [index, *(i for label in freed for i in self._through[label])])
        if len(owners) > 3 * len(self.best):
            self.best = sorted(set(owners.values()))
        return 2 + len(nearby) // 4


def by_exchanges(portfolio: Portfolio, packing: Packing, wanted: int) -> Strategy:
    while True:
        steps = portfolio.turn / STEP_SECONDS
        while steps > 0 and len(packing.best) < wanted:
            steps -= packing.exchange()
        portfolio.spent += portfolio.turn
        yield ()


def by_backtracking(portfolio: Portfolio, packing: Packing, wanted: int) -> Strategy:
    """Search for an exact cover in which each coordinate may leave its surplus of labels out."""
    triples = packing.triples
    classes = np.zeros(triples.max() + 1, int)
    classes[triples] = range(3)
    spares = np.bincount(classes) - wanted
    fields = search_fields(np.arange(0, triples.size + 1, 3), triples.ravel(), classes, spares)
    fields |= shared_fields(UNWEIGHTED, np.ones(1, int))
    fields |= {
        "weights": np.ones(len(triples)).view(np.uint8),
        "is_chosen": np.zeros(len(triples), bool),
    }
    runner = portfolio.enter("exact_cover", fields, UNWEIGHTED.name)
    while not runner.is_done:
        yield [runner]
    if runner.has_outgrown:
        raise portfolio.request.outgrown()
    if fields["is_chosen"].any():
        packing.best = np.flatnonzero(fields["is_chosen"]).tolist()
    else:
        packing.upper_bound = wanted - 1


def by_fractions(portfolio: Portfolio, packing: Packing) -> Strategy:
    """Bound the matching by the total of weights on the labels that give each triple at least 1."""
    triples = packing.triples
    yield from portfolio.waiting(_PROGRAMME_SECONDS * (1000 + len(triples)))
    from scipy.optimize import linprog
    from scipy.sparse import csr_array

    meets = csr_array((-np.ones(triples.size), triples.ravel(), np.arange(0, triples.size + 1, 3)))
    # The pivots are the budget. The clock only keeps Ctrl-C from waiting, at the cost of the bound.
    limits = {"maxiter": int(portfolio.clock / (_PIVOT_SECONDS * len(triples))), "time_limit": 0.7}
    weights = linprog(np.ones(meets.shape[1]), meets, -np.ones(len(triples)), options=limits).x
    if weights is not None and (least := weights.clip(0)[triples].sum(1).min()) > 0.5:
        # Whatever the solver's tolerance, these weights are feasible.
        packing.upper_bound = min(
            packing.upper_bound, int(weights.clip(0).sum() / least * (1 + 1e-9))
        )
