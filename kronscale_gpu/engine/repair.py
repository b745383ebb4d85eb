"""Computing again the floats that have lost their digits. A repair is a plan of its own."""

from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from typing import Any

import numpy as np

from ..errors import BudgetError, InputError
from ..rings import Array, Input
from .accuracy import inaccurate_items
from .placement import place
from .request import Request
from .result import Result
from .session import Session
from .steps import Step

REPAIR_SECONDS = 1.0
_MOST_REPEATS = 4  # of the call's own time, if that is longer
_GUESS_MARGIN = 5  # A table may need so many times its estimate.

Replan = Callable[[Request, Array], Step]  # plans some of the items under other options


def repaired(
    session: Session, result: Result, again: Replan, inputs: Sequence[Input], above: float
) -> Result:
    """Compute inaccurate items again, if that is quick: singles as doubles, and doubles exactly."""
    if not len(items := inaccurate_items(result, above, session.settings.atol)):
        return result
    for numbers in inputs:
        numbers.require_finite()
    is_single = np.finfo(result.values.dtype).bits == 32
    seconds = max(REPAIR_SECONDS, _MOST_REPEATS * session.planned_seconds)
    # An InputError is a decomposition that serves floats only.
    with suppress(BudgetError, InputError):
        side = session.repair(_GUESS_MARGIN * seconds, ring=None if is_single else "exact")
        step = again(side, items)
        if place(side, step).seconds > seconds:
            return result
        better: Result = run_repair(side, step)
        better = better.reshape((len(items), *result.values.shape[1:]))
        result = result.updated(items, better.normalised() if is_single else better)
        session.note(["double precision" if is_single else "exact"])
    return result


def run_repair(side: Request, step: Step) -> Any:
    with closing(Session(side, None, side.elapsed)) as session:
        return session.follow(step)
