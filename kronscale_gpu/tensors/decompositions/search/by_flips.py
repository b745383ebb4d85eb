"""The search modulo 2: walks on the flip graph, lifted where that succeeds."""

import math

import numpy as np

from ....engine import JobStep, Request, Session, Step
from ....errors import InputError
from ....jobs.flips.job import FlipsJob
from ....jobs.flips.reference import packed, unpacked
from ....rings import Modular
from ..decomposition import Decomposition
from .findings import Finding, checked, reduced_to, seed_of, tensor_of, until_the_time_is_up
from .lifting import lifted

MOST_RANK = 2000
GF2 = Modular(2)


def by_flips(request: Request, d: int, rank: int, start: Decomposition | None) -> Step:
    start, side = start or Decomposition.naive(d), math.comb(3 * d, d)
    if start.rank > MOST_RANK:
        raise InputError(f"{start!r} has more than {MOST_RANK:,} terms; pass its reduced(2)")

    def action(session: Session, starts: JobStep) -> Finding:
        if short := reduced_to(session, start, 2, rank):
            return Finding(short, {})
        bits = np.array(start._elements(GF2), object).transpose(2, 0, 1) << np.arange(
            side, dtype=object
        )
        terms = [term for term in bits.sum(2).tolist() if all(term)]
        job = starts.job.over(GF2, rank=len(terms), seed=seed_of(session)).bind(terms=packed(terms))
        tally = session.execute_until(starts, job, lambda sums: sums[0] <= rank)
        (least, number, flips), words = tally.sums[0, :3].tolist(), tally.sums[0, 3:]
        facts = {"seed": seed_of(session), "starts": tally.position, "flips": flips}
        facts |= {"best_start": number, "least_rank": least} if tally.position else {}
        if not 0 < least <= rank:
            return Finding(None, facts)
        masks = np.array(unpacked(words)[:least], object).T[:, None]
        factors = (masks >> np.arange(side, dtype=object)[:, None] & 1).astype(np.uint64)
        fractions = lifted(tensor_of(d), factors)
        rational = fractions is not None and Decomposition(*fractions)
        if rational and rational._denominator % 2 and rational.verify():
            return Finding(rational, facts | {"lifts": True})
        return Finding(checked(Decomposition._over(GF2, factors)), facts | {"lifts": False})

    job = FlipsJob(ring=GF2, rank=start.rank, wanted=rank, seed=0, flips=70 * start.rank**2)
    return until_the_time_is_up(request, "seeded walks on the flip graph", job, action)
