"""What every count shares: the domain, the choice of method, and the primes."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..circuits.cut import Cut
from ..engine import Plan, Request, Session, Step
from ..engine.devices import GPU_SECONDS
from ..engine.domains import plan_answer, with_enough_primes
from ..engine.placement import place
from ..rings import Array, Domain, Numbers, choose_domain
from ..tensors.tripartition.route import ring_hints
from .choosing import choose
from .combination import Combination
from .method import WORD_PRIME_BITS, Method, Product
from .problem import Family, Problem
from .refinement import with_repairs


def count(
    request: Request,
    problem: Problem,
    method: str,
    cut: Cut | None,
    shape: tuple[int, ...] = (),
    given: Numbers | None = None,
) -> Plan[Any]:
    """Plan a count with an answer of this shape. `given` is the input as messages should
    index it.
    """
    if isinstance(problem, Family) and not request.numbering.has_passes:
        problem = problem.separated(request, None)  # as which its checkpoint knows it
    step = _plan_count(request, problem, method, cut, shape, given or problem.numbers)
    identity = problem.identity(), shape, method, cut and cut.identity
    # Every shard would add the value of a part that needs no job.
    return Plan(request, step, identity, is_shardable=not isinstance(problem, Combination | Family))


def count_arranged(
    request: Request,
    problem: Problem,
    method: str,
    cut: Cut | None,
    shape: tuple[int, ...],
    arrange: Callable[[Any], Any],
) -> Plan[Any]:
    """Plan a count whose answer `arrange` makes from the values."""
    plan = count(request, problem, method, cut, shape)
    step = Step("all minors", lambda session: session.run(plan.step), [plan.step])
    return Plan(request, step.then(arrange), plan.identity, is_shardable=False)


def _plan_count(
    request: Request,
    problem: Problem,
    method: str,
    cut: Cut | None,
    shape: tuple[int, ...],
    given: Numbers,
) -> Step:
    hints = ring_hints(cut.decomposition if cut else None, [given])
    domain = choose_domain([given, *hints], request.settings.ring)
    if domain.field:
        domain.ring.encode(given)  # refuses what is outside the field
    with np.errstate(invalid="ignore"):  # what is not finite is refused next
        chosen = choose(request, domain.ring, problem, method, cut)
    is_short = chosen.spreads_nan and chosen.model_seconds(domain.ring) < 0.1
    if domain.exact or request.settings.shard or not is_short:
        given.require_finite()

    def again(side: Request, items: Array) -> Step:
        selected = problem.separated(side, items)
        exact_method = "auto" if method == "roots" else method
        return _plan_count(side, selected, exact_method, cut, items.shape, selected.numbers)

    if domain.is_float:
        step = chosen.step(request, domain.rings)
        if not request.settings.shard:
            step = with_repairs(step, domain.ring, problem, given, method, again)
        return plan_answer(request, domain, step, [given], shape)
    if isinstance(chosen, Product) and domain.exact in ("integer", "rational"):
        return _by_factors(request, domain, chosen, shape)
    return _exactly(request, domain, chosen, shape)


def _exactly(request: Request, domain: Domain, method: Method, shape: tuple[int, ...]) -> Step:
    """Return the step that computes in an exact domain, with the primes that suit the device.

    Primes wider than a word are multiplied in doubles, at which most GPUs are slow.
    """
    step = _modulo_primes(request, domain, method, shape, method.prime_bits)
    if method.prime_bits <= WORD_PRIME_BITS or request.settings.keeps_partial_sums:
        return step
    if not request.devices.insists_on_gpu and method.model_seconds(domain.ring) < GPU_SECONDS / 100:
        return step
    cost = place(request, step)
    if not request.devices.has_opened_gpu:
        return step
    in_words = _modulo_primes(request, domain, method, shape, WORD_PRIME_BITS)
    cost_in_words = place(request, in_words)
    is_on_gpu = any(part.backend == "cuda" for part in cost_in_words.walk())
    return in_words if is_on_gpu and cost_in_words.seconds < cost.seconds else step


def _modulo_primes(
    request: Request, domain: Domain, method: Method, shape: tuple[int, ...], prime_bits: int
) -> Step:
    problem, domain = method.problem, domain.avoiding(method.denominator, prime_bits)
    if domain.exact and method.sizing:
        least = method.step(request, domain.rings)  # more primes are admitted once they are known

        def action(session: Session) -> Any:
            rest = _exactly(session, domain, method.sized(session), shape)
            return session.follow(rest, instead_of=least)

        return Step("a bound, and then as many primes as it needs", action, [*method.sizing, least])
    if domain.exact:
        degrees = [(problem.numbers, problem.degree)]
        least_work = partial(method.step, request, domain.rings)

        def by_item() -> list[Array] | None:
            found = problem.denominators()
            return None if found is None else [found.reshape(shape)]

        domain = with_enough_primes(
            request, domain, least_work, degrees, method.log2_bound, by_item
        )
    return plan_answer(request, domain, method.step(request, domain.rings), [], shape)


def _by_factors(request: Request, domain: Domain, product: Product, shape: tuple[int, ...]) -> Step:
    """Compute a product factor by factor, each with only the primes that it needs."""
    steps = [_exactly(request, domain, part, ()) for part in product.parts]

    def action(session: Session) -> Any:
        value = math.prod(map(session.run, steps))
        return np.full(shape, value, object) if shape else value

    return Step(product.name, action, steps)
