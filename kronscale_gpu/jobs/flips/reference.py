"""The walk on Python's integers."""

import itertools
from functools import reduce

import numpy as np

from ...backends.interface import Batch
from ...rings import Array, Poll
from .job import WARMTH, FlipsJob

Terms = list[list[int]]


def packed(terms: Terms) -> Array:
    return np.array([[divmod(factor, 2**64)[::-1] for factor in term] for term in terms], np.uint64)


def unpacked(words: Array) -> Terms:
    return [[low | high << 64 for low, high in term] for term in words.reshape(-1, 3, 2).tolist()]


class Walk:
    def __init__(self, terms: Terms, seed: int) -> None:
        self.terms, self._state = terms, seed
        self._list_pairs()

    def below(self, limit: int) -> int:
        self._state = (self._state * 6364136223846793005 + 1442695040888963407) % 2**64
        return (self._state >> 32) * limit >> 32

    def _list_pairs(self) -> None:
        """List the pairs of terms that share a factor, as (side, term, term)."""
        terms, every = self.terms, list(itertools.combinations(range(len(self.terms)), 2))
        self.pairs = [(m, i, j) for m in range(3) for i, j in every if terms[i][m] == terms[j][m]]

    def _add_to(self, i: int, side: int, change: int) -> None:
        factor = self.terms[i][side] = self.terms[i][side] ^ change
        self.pairs = [pair for pair in self.pairs if pair[0] != side or i not in pair[1:]]
        self.pairs += [
            (side, i, j) for j, term in enumerate(self.terms) if j != i and term[side] == factor
        ]

    def flip(self, side: int, i: int, j: int) -> None:
        choice = self.below(4)
        a, b = (side + 1 + choice % 2) % 3, (side + 2 - choice % 2) % 3
        i, j = (j, i) if choice > 1 else (i, j)
        first, second = self.terms[i], self.terms[j]
        growth = sum(
            (first[m] ^ second[m]).bit_count() - changed[m].bit_count()
            for m, changed in ((a, first), (b, second))
        )
        if growth > 0 and self.below(WARMTH + growth) >= WARMTH:
            return
        self._add_to(i, a, second[a])
        self._add_to(j, b, first[b])
        latest = itertools.takewhile(lambda pair: pair[1] in (i, j), reversed(self.pairs))
        if not (first[a] and second[b]) or any(itertools.starmap(self._merges, latest)):
            self.terms = [term for term in self.terms if all(term)]
            self._list_pairs()

    def _merges(self, side: int, i: int, j: int) -> bool:
        first, second = self.terms[i], self.terms[j]
        for shared, third in ((side - 2, side - 1), (side - 1, side - 2)):
            if first[shared] == second[shared]:
                first[third], second[third] = first[third] ^ second[third], 0
                return True
        return False

    def split(self) -> None:
        side, i, j = self.below(3), self.below(len(self.terms)), self.below(len(self.terms))
        if self.terms[i][side] != (shared := self.terms[j][side]):
            self.terms.append(
                [shared if m == side else factor for m, factor in enumerate(self.terms[i])]
            )
            self.terms[i][side] ^= shared
            self._list_pairs()
            self.flip(side, len(self.terms) - 1, j)


def _walked(job: FlipsJob, task: int, poll: Poll) -> Array:
    walk = Walk(unpacked(job.operands["terms"]), (job.seed + task * 0x9E3779B97F4A7C15) % 2**64)
    best, flips, idle, left = packed(walk.terms), 0, 0, job.flips
    while left and len(best) > job.wanted:
        poll()
        if len(walk.terms) < len(best) + job.margin and (idle >= job.patience or not walk.pairs):
            walk.split()
            idle = 0
        elif walk.pairs:
            walk.flip(*walk.pairs[walk.below(len(walk.pairs))])
        else:
            break
        flips, idle, left = flips + 1, idle + 1, left - 1
        if len(walk.terms) < len(best):
            best, idle, left = packed(walk.terms), 0, job.flips
    row = np.concatenate([np.array([len(best), task, flips], np.uint64), best.ravel()])
    return np.pad(row, (0, job.width - len(row)))[None]


def run(job: FlipsJob, batch: Batch, poll: Poll) -> Array:
    return reduce(
        job.add, (_walked(job, task, poll) for task in range(batch.first_task, batch.end_task))
    )


def values_per_task(job: FlipsJob) -> int:
    return job.rank**2
