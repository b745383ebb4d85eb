"""Passes: jobs that give many values at once, or keep the digits of high multiplicities.

They do not balance their floats, or not for each value, so what is in doubt gets a second try.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import singledispatch
from typing import NoReturn

from ..engine import Request, Result, Session, Step
from ..engine.accuracy import doubtful_items, relative_errors
from ..errors import BudgetError
from ..rings import Array, Ring
from .method import Method
from .problem import Problem

REPAIR_ABOVE = 1e-9  # estimated relative error
_RETRY_SECONDS, _RETRY_PASSES = 1.0, 200  # a second try may take the longer of the two


class Family(Problem):
    """Many values of the same matrices: under a batch of patterns, or their derivatives."""

    outputs: int  # values for each matrix and pattern

    @abstractmethod
    def apart(self, request: Request, items: Array | None) -> Problem:
        """None is all of them."""

    def log2_bound(self) -> NoReturn:
        raise TypeError("its pass has the bound")

    def graph(self) -> NoReturn:
        raise TypeError("each value has its own graph")

    def cover(self) -> NoReturn:
        raise TypeError("each value has its own cover")


@singledispatch
def pass_for(problem: Problem, ring: Ring) -> Method | None:
    """A problem that has one registers it."""
    return None


def allows_passes(request: Request, method: str) -> bool:
    """They run on the CPU alone."""
    is_free = method == "auto" and not request.devices.insists_on_gpu
    return is_free and not request.settings.shard and request.numbering.has_passes


class Retried(Method):
    """A pass in floats. `second` gives another method for some of its items."""

    def __init__(self, first: Method, second: Callable[[Request, Array], Method]) -> None:
        self.problem, self.first, self.second = first.problem, first, second

    def model_seconds(self, ring: Ring) -> float:
        return self.first.model_seconds(ring)

    def step(self, request: Request, rings: Sequence[Ring]) -> Step:
        first = self.first.step(request, rings)

        def action(session: Session) -> list[Result]:
            (result,) = session.run(first)
            if len(items := doubtful_items(result, REPAIR_ABOVE, session.settings.atol)):
                with suppress(BudgetError):
                    result = self._improved(session, rings[0], result, items)
            return [result]

        return Step("in one pass, and again what is in doubt", action, [first])

    def _improved(self, session: Session, ring: Ring, result: Result, items: Array) -> Result:
        second = self.second(session, items)
        if second.model_seconds(ring) > max(
            _RETRY_SECONDS, _RETRY_PASSES * self.model_seconds(ring)
        ):
            return result
        (again,) = session.follow(second.step(session, [ring]))
        is_better = relative_errors(again) <= relative_errors(result.taken(items))
        return result.updated(items[is_better], again.taken(is_better))
