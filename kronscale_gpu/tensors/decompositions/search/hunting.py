"""`search_decomposition`: starts as tasks, and nothing returned that was not verified exactly."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from ....backends.job import Job
from ....engine import CappedStep, JobStep, Options, Plan, Request, Session, Step, planned
from ....engine.options import check_options
from ....errors import BudgetError, InputError, brief, whole_number
from ....jobs.colex import masks_of_size
from ....jobs.flips.job import FlipsJob
from ....jobs.flips.reference import packed, unpacked
from ....rings import Array, Floats, Modular
from ....rings.domain import named_ring
from ..decomposition import Decomposition
from .job import HEADER, FitsJob
from .lifting import lifted
from .rounding import as_fractions

DEFAULT_SECONDS = 60.0
MOST_D, MOST_RANK = 3, 2000  # a factor of P_4 would not fit two words, nor its fit any patience
_DIVERGES_ABOVE = 4  # the growth of a fit's largest term
_GF2 = Modular(2)


class Finding(NamedTuple):
    decomposition: Decomposition | None
    facts: dict[str, Any]  # evidence, which proves nothing


@planned
def search_decomposition(
    d: int, rank: int, *, start: Decomposition | None = None, **options: Unpack[Options]
) -> Plan[Decomposition | None]:
    """A decomposition of P_d of at most that rank, verified exactly; or None once `max_seconds`, 60
    by default, are up. It goes on from `start`, if there is one.

    Over the rationals it fits floats and rounds them. With ring=2 it walks the flip graph, and the
    result has rational entries with odd denominators if it lifts, or else serves GF(2^k) alone.

    >>> search_decomposition(1, 4, seed=0)
    <Decomposition of P_1, rank 4>
    """
    plan = searching(d, rank, start, options)
    return Plan(plan.request, plan.step.then(lambda own: own.decomposition), plan.identity, False)


def searching(d: Any, rank: Any, start: Any, options: Any) -> Plan[Finding]:
    d, rank = whole_number(d, "d", 1, MOST_D), whole_number(rank, "rank", 1, MOST_RANK)
    settings = check_options(options)
    if options.get("max_seconds") is None:
        settings = replace(settings, max_seconds=DEFAULT_SECONDS)
    request = Request(f"the search for rank {rank} of P_{d}", settings)
    is_binary = settings.ring is not None and not (
        isinstance(settings.ring, str) and settings.ring == "exact"
    )
    if is_binary and named_ring(settings.ring) != _GF2:
        raise InputError(
            f"ring={brief(settings.ring)}, but a search is over the rationals or modulo 2; "
            "leave it out, or pass 2"
        )
    if start is not None and not (isinstance(start, Decomposition) and start.d == d):
        raise InputError(f"start={brief(start)}, but it must be a Decomposition of P_{d}")
    if start is not None and (is_binary or not start._is_float):
        start._require_usable(_GF2 if is_binary else Floats(float))
    step = (_by_flips if is_binary else _by_fits)(request, d, rank, start)
    return Plan(request, step, (start and start._identity,), is_shardable=False)


def _tensor(d: int) -> Array:
    masks = masks_of_size(3 * d, d)
    return (masks[:, None, None] | masks[:, None] | masks) == 2 ** (3 * d) - 1


def _until_the_time_is_up(request: Request, name: str, job: Job, action: Any) -> Step:
    """Only a search that fails takes all its time, and none is refused for that."""
    starts = JobStep(job, times=0)
    return CappedStep(
        name,
        lambda session: action(session, starts),
        [starts],
        seconds=request.settings.max_seconds,
        method=job.kernel,
    )


def _seed(session: Session) -> int:
    return session.seed % 2**62


def _by_fits(request: Request, d: int, rank: int, start: Decomposition | None) -> Step:
    side = math.comb(3 * d, d)
    if start and (start._is_complex or (start._is_float and start.rank < rank)):
        raise InputError(
            f"start={start!r}, but one in floats must be real, and of rank {rank} or more"
        )

    def action(session: Session, starts: JobStep) -> Finding:
        if start and not start._is_float and (short := _reduced(session, start, None, rank)):
            return Finding(short, {})
        job = starts.job.over(Floats(float), seed=_seed(session))
        job = job.bind(
            tensor=_tensor(d).astype(float), start=_balanced(start) if start else np.zeros(0)
        )
        tally = session.execute_until(starts, job, lambda sums: sums[0] == 0)
        residual, number, growth, exact = tally.sums[0, :HEADER].tolist()
        facts: dict[str, Any] = {"seed": _seed(session), "starts": tally.position * sizes.starts}
        if not tally.position:
            return Finding(None, facts)
        facts |= {"best_start": int(number), "residual": residual, "exact_fits": int(exact)}
        if residual:
            return Finding(None, facts | {"diverges": growth > _DIVERGES_ABOVE and not exact})
        factors = as_fractions(tally.sums[0, HEADER:].reshape(3, side, rank))
        return Finding(_checked(Decomposition(*factors)), facts)

    sizes = FitsJob(ring=Floats(float), side=side, rank=rank, seed=0)
    return _until_the_time_is_up(request, "fits from seeded starts", sizes, action)


def _balanced(start: Decomposition) -> Array:
    """In floats, with each term's three factors of one length."""
    factors = np.array(start._matrices[:3], float)
    factors[2] *= float(start.scale)
    lengths = np.linalg.norm(factors, axis=1, keepdims=True)
    return factors * np.cbrt(lengths.prod(0)) / np.maximum(lengths, 1e-300)


def _by_flips(request: Request, d: int, rank: int, start: Decomposition | None) -> Step:
    start, side = start or Decomposition.naive(d), math.comb(3 * d, d)
    if start.rank > MOST_RANK:
        raise InputError(f"{start!r} has more than {MOST_RANK:,} terms; pass its reduced(2)")

    def action(session: Session, starts: JobStep) -> Finding:
        if short := _reduced(session, start, 2, rank):
            return Finding(short, {})
        bits = np.array(start._elements(_GF2), object).transpose(2, 0, 1) << np.arange(
            side, dtype=object
        )
        terms = [term for term in bits.sum(2).tolist() if all(term)]
        job = starts.job.over(_GF2, rank=len(terms), seed=_seed(session)).bind(terms=packed(terms))
        tally = session.execute_until(starts, job, lambda sums: sums[0] <= rank)
        (least, number, flips), words = tally.sums[0, :3].tolist(), tally.sums[0, 3:]
        facts = {"seed": _seed(session), "starts": tally.position, "flips": flips}
        facts |= {"best_start": number, "least_rank": least} if tally.position else {}
        if not 0 < least <= rank:
            return Finding(None, facts)
        masks = np.array(unpacked(words)[:least], object).T[:, None]
        factors = (masks >> np.arange(side, dtype=object)[:, None] & 1).astype(np.uint64)
        fractions = lifted(_tensor(d), factors)
        rational = fractions is not None and Decomposition(*fractions)
        if rational and rational._denominator % 2 and rational.verify():
            return Finding(rational, facts | {"lifts": True})
        return Finding(_checked(Decomposition._over(_GF2, factors)), facts | {"lifts": False})

    job = FlipsJob(ring=_GF2, rank=start.rank, wanted=rank, seed=0, flips=70 * start.rank**2)
    return _until_the_time_is_up(request, "seeded walks on the flip graph", job, action)


def _reduced(
    session: Session, start: Decomposition, ring: int | None, rank: int
) -> Decomposition | None:
    """If that alone reaches the rank."""
    if not start.verify(ring):
        raise InputError(
            f"start={start!r} is not a decomposition of P_{start.d}; check it with verify()"
        )
    if start.rank <= rank:
        return start
    with suppress(BudgetError):
        short = start.reduced(ring, max_seconds=session.settings.max_seconds / 4, progress=False)
        if short.rank <= rank:
            return _checked(short)
    return None


def _checked(found: Decomposition) -> Decomposition:
    if not found.verify():
        raise AssertionError(f"{found!r} is not valid; please report this")
    return found
