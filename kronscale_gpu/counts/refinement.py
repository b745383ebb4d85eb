"""What happens to a count's inaccurate float, in order.

A stage takes the batch items whose estimated relative error is above its trigger, and computes them
again if that fits its allowance. Allowances are model seconds, so no result depends on the clock.

====  ==================  =========================  =======  =============================
      Computed by         Computed again by          Trigger  Allowance
====  ==================  =========================  =======  =============================
1     a small call        the planner                1e-10
2     a pass, such as     the sieve, or each minor   1e-9     1 s, or 200 times the first
      the roots of unity
3     an unscaled sieve   the balanced sieve         1e-12
4     any, under "auto"   the frontier count         1e-9     1 s an item, and 0.5 s in all
5     any                 exact arithmetic           1e-9     1 s, or 4 times the call
====  ==================  =========================  =======  =============================

Each stage first sets to zero the values that have no term, which are sure.
Stages 2 and 3 work on one component, within the call's checkpoint. Stages 4 and 5 work on the whole
value, outside it. What is still inaccurate is flagged by engine/accuracy.py.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from ..caching import changed
from ..engine import Request, Result, Session, Step
from ..engine.accuracy import inaccurate_items, is_within, relative_errors
from ..engine.repair import Replan, repaired, run_repair
from ..engine.tables import allows_tables
from ..errors import BudgetError
from ..rings import Array, Numbers, Ring
from .combination import Combination
from .covers.count import frontier_for
from .method import Method
from .problem import Family, Problem
from .signed_sums import SignedSum

TRIGGER, _BALANCING_TRIGGER = 1e-9, 1e-12
_UNDERFLOWED_ERROR = 1e-290  # An estimate this small may itself have underflowed.
_BALANCING_SECONDS = 2e-3  # For an item that takes longer, balancing costs less than a second try.
_FALLBACK_SECONDS, _FALLBACK_PASSES = 1.0, 200
FRONTIER_SECONDS, _FRONTIER_SETUP_SECONDS = 1.0, 2.5e-3


def _with_forced_zeros(
    session: Session, problem: Problem, result: Result, items: Array
) -> tuple[Result, Array]:
    """Set those of the items to zero that have no term. Return the result, and the other items."""
    if not len(items) or not session.numbering.compares_costs:
        return result, items
    if isinstance(problem, Family) and problem.density() == 1:
        return result, items
    try:
        vanishes = problem.separated(session, items).vanishing(session)
    except BudgetError:
        return result, items
    vanishes &= np.isfinite(result.values[items])  # or else an entry may be NaN, to be refused
    if zeros := int(vanishes.sum()):
        result = result.updated(items[vanishes], Result(np.zeros(zeros)))
    return result, items[~vanishes]


def _recomputed(
    session: Session,
    problem: Problem,
    result: Result,
    recompute: Callable[[Array], Sequence[Result]],
) -> Result:
    """Improve the inaccurate items. `recompute` gives new values for all, or for the first few."""
    items = inaccurate_items(result, TRIGGER, session.settings.atol)
    result, items = _with_forced_zeros(session, problem, result, items)
    if len(items):
        with suppress(BudgetError):
            if parts := recompute(items):
                again = Result.concatenate(parts)
                items = items[: len(again.values)]
                is_better = relative_errors(again) <= relative_errors(result.taken(items))
                return result.updated(items[is_better], again.taken(is_better))
    return result


class WithFallback(Method):
    """A method that does not balance its floats, and another for the items that it gets wrong."""

    def __init__(self, first: Method, fallback: Callable[[Request, Array], Method]) -> None:
        self.problem, self._first, self._fallback = first.problem, first, fallback
        self.spreads_nan = first.spreads_nan

    def model_seconds(self, ring: Ring) -> float:
        return self._first.model_seconds(ring)

    def step(self, request: Request, rings: Sequence[Ring]) -> Step:
        first, (ring,) = self._first.step(request, rings), rings
        allowance = max(_FALLBACK_SECONDS, _FALLBACK_PASSES * self.model_seconds(ring))

        def action(session: Session) -> list[Result]:
            def by_fallback(items: Array) -> Sequence[Result]:
                method = self._fallback(session, items)
                is_quick = method.model_seconds(ring) <= allowance
                return session.follow(method.step(session, rings)) if is_quick else []

            return [_recomputed(session, self.problem, session.run(first)[0], by_fallback)]

        return Step("in one pass, and again what is inaccurate", action, [first])


def unscaled_first(request: Request, ring: Ring, sieve: SignedSum) -> Method:
    """Return the sieve, which balances its floats. A short one first tries without balancing."""
    if ring.is_exact or request.settings.shard:
        return sieve
    seconds = sieve.model_seconds(ring)
    is_long = seconds > _BALANCING_SECONDS * sieve.problem.items
    return sieve if is_long else _UnscaledFirst(sieve, seconds)


class _UnscaledFirst(Method):
    def __init__(self, sieve: SignedSum, seconds: float) -> None:
        self._seconds = seconds
        self.problem, self._sieve, self.spreads_nan = sieve.problem, sieve, sieve.spreads_nan

    def model_seconds(self, ring: Ring) -> float:
        return self._seconds

    def step(self, request: Request, rings: Sequence[Ring]) -> Step:
        sieve, problem, (ring,) = self._sieve, self.problem, rings
        unscaled = sieve.sums(request, ring, problem.items)

        def action(session: Session) -> list[Result]:
            result = session.run(unscaled, ring, sieve.pack(problem))
            if is_within(result, _BALANCING_TRIGGER, _UNDERFLOWED_ERROR):
                return [result._replace(is_sure=True)]
            is_accurate = relative_errors(result, session.settings.atol) < _BALANCING_TRIGGER
            items = np.flatnonzero(~(is_accurate & (result.errors > _UNDERFLOWED_ERROR)))
            result, items = _with_forced_zeros(session, problem, result, items)
            if len(items):
                balanced = sieve.balanced_step(session, ring, problem.select(items))
                result = result.updated(items, session.follow(balanced))
            return [result]

        return Step("unscaled, and again balanced if inaccurate", action, [unscaled])


def with_repairs(
    step: Step, ring: Ring, problem: Problem, given: Numbers, method: str, replan: Replan
) -> Step:
    """Return the step, followed by the frontier count and by exact arithmetic where they help."""

    def action(session: Session) -> list[Result]:
        def by_frontier(items: Array) -> Sequence[Result]:
            given.require_finite()
            is_one_count = not isinstance(problem, Combination | Family)
            if method == "auto" and allows_tables(session) and is_one_count:
                return _by_frontier(session, ring, problem, items)
            return []

        result = _recomputed(session, problem, step.action(session)[0], by_frontier)
        return [repaired(session, result, replan, [], TRIGGER)]

    return changed(step, action=action)


def _by_frontier(session: Session, ring: Ring, problem: Problem, items: Array) -> list[Result]:
    """Count items again without subtraction, for as long as the allowance lasts."""
    results, spent = list[Result](), 0.0
    with suppress(BudgetError):
        for item in items:
            request = session.repair(FRONTIER_SECONDS)
            frontier = frontier_for(request, problem.select([item]), FRONTIER_SECONDS)
            if spent > FRONTIER_SECONDS / 2 or frontier.model_seconds(ring) > FRONTIER_SECONDS:
                break
            results += run_repair(request, frontier.step(request, [ring]))
            session.note(["frontier"])
            spent += _FRONTIER_SETUP_SECONDS + FRONTIER_SECONDS - request.seconds_left
    return results
