"""Computing again the floats that have lost their digits. Each repair is a plan of its own."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..engine import Plan, Request, Result, Session, Step
from ..engine.accuracy import relative_errors
from ..engine.tables import allows_tables
from ..errors import BudgetError, InputError
from ..rings import Array, Numbers, Ring
from .frontier import frontier_for
from .problem import Problem

REPAIR_ABOVE = 1e-9  # estimated relative error
REPAIR_SECONDS = 1.0

Recount = Callable[[Request, Array], Plan[Any]]  # plans some of the items, under other options


def repairing(
    step: Step, ring: Ring, problem: Problem, given: Numbers, method: str, recount: Recount
) -> Step:
    """Doubtful items are done without subtraction, or exactly, as far as that is quick."""

    def action(session: Session) -> list[Result]:
        result = step.action(session)[0].filled()
        if not np.isfinite(result.values).all():
            given.require_finite()
        if len(_doubtful(result)) and method == "auto" and allows_tables(session):
            result = _by_frontier(session, ring, problem, result)
        return [_exactly(session, recount, result) if len(_doubtful(result)) else result]

    return replace(step, action=action)


def _doubtful(result: Result) -> Array:
    is_good = relative_errors(result.values, result.errors) <= REPAIR_ABOVE
    return np.flatnonzero(~(is_good & np.isfinite(result.values)))


def _by_frontier(session: Session, ring: Ring, problem: Problem, result: Result) -> Result:
    deadline, better = time.monotonic() + REPAIR_SECONDS / 2, {}
    with suppress(BudgetError):
        for item in _doubtful(result):
            side = session.aside(max_seconds=REPAIR_SECONDS)
            frontier = frontier_for(side, problem.select([item]), REPAIR_SECONDS)
            if frontier.model_seconds(ring) > REPAIR_SECONDS or time.monotonic() > deadline:
                break
            plan: Plan[list[Result]] = Plan(side, frontier.step(side, [ring]))
            if not len(_doubtful(found := plan.run()[0].filled())):
                better[item] = found
    if not better:
        return result
    session.note(["frontier"])
    return result.updated(list(better), Result.concatenate(list(better.values())))


def _exactly(session: Session, recount: Recount, result: Result) -> Result:
    doubtful = _doubtful(result)
    # An InputError is the overflow of the true value, or a decomposition that is not exact.
    with suppress(BudgetError, InputError):
        values = recount(session.aside(max_seconds=REPAIR_SECONDS, ring="exact"), doubtful).run()
        result = result.updated(doubtful, Result(values))
        session.note(["exact"])
    return result
