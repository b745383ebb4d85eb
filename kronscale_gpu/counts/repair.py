"""A count's doubtful floats are first done again without subtraction."""

import time
from contextlib import suppress
from dataclasses import replace

from ..engine import Result, Session, Step
from ..engine.accuracy import doubtful_items
from ..engine.repair import Again, repaired, run_aside
from ..engine.tables import allows_tables
from ..errors import BudgetError
from ..rings import Array, Numbers, Ring
from .combination import Combination
from .frontier import frontier_for
from .passes import REPAIR_ABOVE, Family
from .problem import Problem

FRONTIER_SECONDS = 1.0


def repairing(
    step: Step, ring: Ring, problem: Problem, given: Numbers, method: str, again: Again
) -> Step:
    def action(session: Session) -> list[Result]:
        (result,) = step.action(session)
        if not len(items := doubtful_items(result, REPAIR_ABOVE, session.settings.atol)):
            return [result]
        given.require_finite()
        is_one_count = not isinstance(problem, Combination | Family)
        if method == "auto" and allows_tables(session) and is_one_count:
            result = _by_frontier(session, ring, problem, result, items)
        return [repaired(session, result, again, [], REPAIR_ABOVE)]

    return replace(step, action=action)


def _by_frontier(
    session: Session, ring: Ring, problem: Problem, result: Result, items: Array
) -> Result:
    deadline, better = time.monotonic() + FRONTIER_SECONDS / 2, {}
    with suppress(BudgetError):
        for item in items:
            side = session.repair(FRONTIER_SECONDS)
            frontier = frontier_for(side, problem.select([item]), FRONTIER_SECONDS)
            if frontier.model_seconds(ring) > FRONTIER_SECONDS or time.monotonic() > deadline:
                break
            (found,) = run_aside(side, frontier.step(side, [ring]))
            if not len(doubtful_items(found, REPAIR_ABOVE, side.settings.atol)):
                better[item] = found
    if not better:
        return result
    session.note(["frontier"])
    return result.updated(list(better), Result.concatenate(list(better.values())))
