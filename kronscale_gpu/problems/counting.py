"""What every count shares: the domain, the method, and the repair of floats that cancel."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..circuits.cut import Cut, resolve_method
from ..engine import Result, Run
from ..engine.accuracy import relative_errors
from ..engine.tables import allows_tables
from ..errors import AccuracyWarning, BudgetError, InputError, warn
from ..rings import Array, Domain, Numbers, Ring, choose_domain
from ..tensors.tripartition import ring_hints
from .choosing import METHODS, choose
from .frontier import Frontier
from .method import Count, Method, Problem, Product

REPAIR_ABOVE = 1e-9  # estimated relative error
REPAIR_SECONDS = 1.0


def count(
    run: Run,
    problem: Problem,
    method: str,
    decomposition: Any,
    shape: tuple[int, ...] = (),
    given: Numbers | None = None,
) -> Any:
    """The user's answer, of this shape. `given` is the input as messages should index it."""
    method = resolve_method(method, decomposition, METHODS)
    pipeline = Cut(decomposition) if method == "tensor" else None
    given = given or problem.numbers
    run.identify(problem.identity(), shape, method, pipeline and pipeline.identity)
    domain = choose_domain([given, *ring_hints(decomposition, [given])], run.settings.ring)
    if domain.field:
        domain.ring.encode(given)  # refuses what is outside the field
    chosen = choose(run, domain.ring, problem, method, pipeline)
    if not chosen.spreads_nan or chosen.seconds(domain.ring) > 0.1 or run.settings.shard:
        given.require_finite()

    def finish(ring: Ring, found: Count) -> Result:
        if not ring.is_exact and not run.settings.shard:
            if not np.isfinite(found.values).all():
                given.require_finite()
            _repair(run, ring, problem, method, decomposition, found)
        return _unscaled(run, ring, found).reshape(shape)

    if isinstance(chosen, Product) and domain.exact in ("integer", "rational"):
        chosen.admit(run, domain.ring)  # then each factor takes only the primes that it needs
        value = math.prod(_evaluate(run, domain, part, _scalar) for part in chosen.parts)
        return np.full(shape, value, object) if shape else value
    return _evaluate(run, domain, chosen, finish)


def _evaluate(
    run: Run, domain: Domain, method: Method, finish: Callable[[Ring, Count], Result]
) -> Any:
    domain = domain.avoiding(method.denominator, method.prime_bits)
    if method.name != "auto":
        run.note(method.name)

    def compute(ring: Ring) -> Result:
        method.admit(run, ring)
        return finish(ring, method.compute(run, ring))

    def log2_bound() -> float:
        method.admit(run, domain.ring)
        return method.log2_bound(run)

    problem = method.problem
    return run.evaluate(domain, compute, [(problem.numbers, problem.degree)], log2_bound)


def _scalar(ring: Ring, found: Count) -> Result:
    return Result(found.values.reshape(()))


def _unscaled(run: Run, ring: Ring, found: Count) -> Result:
    if ring.is_exact:
        return Result(found.values)
    if not found.exponents.any():
        return Result(found.values, found.errors)
    result = Result(found.values, found.errors).times_power_of_two(
        found.exponents.clip(-9999, 9999)
    )
    is_lost = (abs(result.values) < 1e-317) & (abs(found.values) > found.errors)
    if is_lost.any() and not run.settings.shard:
        warn(
            f"{run.label} underflows float64; scale the input up, or pass Fractions",
            AccuracyWarning,
        )
    # An error must not vanish, or pass for infinite, where the value does neither.
    with np.errstate(all="ignore"):
        errors = relative_errors(found.values, found.errors) * abs(result.values)
    return result._replace(
        errors=np.where(np.isfinite(errors) & (result.values != 0), errors, result.errors)
    )


def _doubtful(found: Count) -> Array:
    is_good = relative_errors(found.values, found.errors) <= REPAIR_ABOVE
    return np.flatnonzero(~(is_good & np.isfinite(found.values)))


def _repair(
    run: Run, ring: Ring, problem: Problem, method: str, decomposition: Any, found: Count
) -> None:
    """Recomputes doubtful items without subtraction, or exactly, as far as that is quick."""
    if not len(doubtful := _doubtful(found)):
        return
    if method == "auto" and allows_tables(run):
        deadline = time.monotonic() + REPAIR_SECONDS / 2
        with suppress(BudgetError):
            for item in doubtful:
                side = run.aside(max_seconds=REPAIR_SECONDS)
                frontier = Frontier(problem.select([item]), side, REPAIR_SECONDS)
                if frontier.seconds(ring) > REPAIR_SECONDS or time.monotonic() > deadline:
                    break
                if not len(_doubtful(better := frontier.compute(side, ring))):
                    found.update([item], better)
                    run.note("frontier")
    if len(doubtful := _doubtful(found)):
        side = run.aside(max_seconds=REPAIR_SECONDS, ring="exact")
        # An InputError is the overflow of the true value, or a decomposition that is not exact.
        with suppress(BudgetError, InputError):
            values = count(side, problem.select(doubtful), method, decomposition, doubtful.shape)
            found.update(doubtful, Count.of(Result(values)))
            run.note("exact")
