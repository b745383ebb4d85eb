"""From a step in one ring to the user's answer: the primes, the shards, the checks on floats."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..caching import changed
from ..rings import Domain, Input, Poll, Ring
from ..rings.primes import combines_in_int64
from .accuracy import finished, tolerance
from .admission import admit
from .placement import place
from .repair import Replan, repaired
from .request import Request
from .result import Result
from .session import Session
from .steps import Step

Degrees = Sequence[tuple[Input, int]]  # the value's degree in each input
ByItem = Callable[
    [], list[Any] | None
]  # each input's denominators, to broadcast against the answer
_LONG_INPUT = 1 << 22  # entries


def in_domain(
    request: Request,
    domain: Domain,
    step: Step,
    degrees: Degrees,
    log2_bound: Callable[[], float],
    shape: tuple[int, ...],
    again: Replan,
    by_item: ByItem | None = None,
) -> Step:
    """Turn a step from a ring to a Result, with a row for each item, into the user's answer."""
    domain = with_enough_primes(request, domain, lambda: step, degrees, log2_bound, by_item)
    inputs, each = [numbers for numbers, _ in degrees], in_each_ring(domain.rings, step)
    if not domain.is_float or request.settings.shard:
        return plan_answer(request, domain, each, inputs, shape)
    above = tolerance(domain.ring.dtype) / 10

    def action(session: Session) -> list[Result]:
        return [repaired(session, each.action(session)[0], again, inputs, above)]

    return plan_answer(request, domain, changed(each, action=action), inputs, shape)


def with_enough_primes(
    request: Request,
    domain: Domain,
    in_one_ring: Callable[[], Step],
    degrees: Degrees,
    log2_bound: Callable[[], float],
    by_item: ByItem | None = None,
) -> Domain:
    if not domain.exact:
        return domain
    if sum(numbers.size for numbers, _ in degrees) > _LONG_INPUT:
        admit(request, place(request, in_one_ring()))  # before reading an absurd amount
    for numbers, _ in degrees:
        numbers.require_finite()
    bits = log2_bound()
    # A whole batch's denominator grows with its length, but stored sums were made for that one.
    is_apart = domain.exact == "rational" and not request.settings.keeps_partial_sums
    bases = (by_item() if by_item and is_apart else None) or [
        numbers.denominator() for numbers, _ in degrees
    ]
    clearing = [(base, degree) for base, (_, degree) in zip(bases, degrees, strict=True)]
    return domain.covering(-math.inf if math.isnan(bits) else bits, clearing, request.keep_time)


def in_each_ring(rings: Sequence[Ring], step: Step) -> Step:
    """Return a step that gives a Result for each ring. The primes are alike, so one plan serves."""
    if len(rings) == 1:
        return changed(
            step, action=lambda session, *inputs: [step.action(session, rings[0], *inputs)]
        )
    each = step.repeated(len(rings))

    def action(session: Session, *inputs: Any) -> list[Any]:
        return [session.run(each, ring, *inputs) for ring in rings]

    return Step(f"modulo each of {len(rings):,} primes", action, [each])


def answer_of(
    domain: Domain,
    results: Sequence[Result],
    inputs: Sequence[Input],
    label: str,
    poll: Poll,
    atol: float = 0,
) -> Any:
    if floats := _floats(domain, results, poll):
        return finished(floats, inputs, label, atol)
    return domain.answer([result.values for result in results], poll)


def _floats(domain: Domain, results: Sequence[Result], poll: Poll) -> Result | None:
    if domain.exact in ("real", "complex"):
        values, exponents = domain.rounded([result.values for result in results], poll)
        return Result(values, None, exponents)
    return results[0] if domain.is_float else None


def plan_answer(
    request: Request, domain: Domain, step: Step, inputs: Sequence[Input], shape: tuple[int, ...]
) -> Step:
    """Turn a step that gives a Result in each ring into the answer, which is None for a shard."""

    def action(session: Session) -> Any:
        results = [result.reshape(shape) for result in session.run(step)]
        if session.settings.shard:
            return session.keep_share(domain, results)
        if session.settings.is_repair:
            return _floats(domain, results, session.keep_time)
        atol = session.settings.atol
        return answer_of(domain, results, inputs, session.label, session.keep_time, atol)

    entries = math.prod(shape)
    seconds, held_bytes = 0.0, 0
    if not domain.is_float:  # a large field's elements are Python integers
        seconds, held_bytes = entries * (2e-7 if domain.field else 6e-9), 24 * entries
    if domain.dtype is not None and np.dtype(domain.dtype).hasobject:  # from a machine's integers
        seconds, held_bytes = entries * 3e-8, 48 * entries
    if domain.exact:  # residues, and three generations of Python integers
        primes = len(domain.rings)
        is_narrow = domain.exact == "integer" and combines_in_int64(
            [int(ring.constants[0]) for ring in domain.rings]
        )
        each = 4e-8 if is_narrow else 2.5e-7 + 3e-9 * primes
        seconds = primes * (entries * each + 3e-5 + 2e-8 * primes)
        held_bytes = entries * (primes * 16 + 120)
    return Step(request.label, action, [step], seconds=seconds, held_bytes=held_bytes)
