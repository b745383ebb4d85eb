"""The tree that a plan is made of. A step is a frozen value, and knows nothing of the machine."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

from ..backends.job import Job
from ..caching import changed
from ..rings import Ring


@dataclass(frozen=True, eq=False)
class JobStep:
    """A job, so far without its operands. `Session.execute` runs it."""

    job: Job
    is_auxiliary: bool = False  # on this CPU whatever the backend, whole, and not saved
    on_device: bool = False  # its operands are on a GPU already
    sent_bytes: float = 0  # of its operands, that a card would have to be sent
    times: float = 1

    def repeated(self, times: float) -> Self:
        return changed(self, times=self.times * times)


@dataclass(frozen=True, eq=False)
class Step:
    """A node of a plan. `Session.run` calls action(session, *inputs), which runs its parts."""

    name: str
    action: Callable[..., Any]
    parts: Sequence["Step | JobStep"] = ()
    _: KW_ONLY
    seconds: float = 0  # of its own, in Python and numpy: checking, packing, combining
    threaded_seconds: float = 0  # of one thread, in passes over memory that all threads share
    held_bytes: float = 0  # of its own, kept while the parts run
    times: float = 1  # how often the step above runs it
    method: str | None = None
    backend: str | None = None  # if it does its own arithmetic

    def repeated(self, times: float) -> Self:
        return changed(self, times=self.times * times)

    def then(self, finish: Callable[[Any], Any]) -> Self:
        """Return the same step, with its result passed through a cheap function."""
        return changed(self, action=lambda *inputs: finish(self.action(*inputs)))


@dataclass(frozen=True, eq=False, kw_only=True)
class CappedStep(Step):
    """A table or a search. Its own cost is a guess, so it is stopped when it reaches a budget.

    It is refused beforehand only if the guess is over `estimate_slack` times the budget. Its
    fallback is planned and admitted when it is reached; `fallback` only says what that would be.
    """

    estimate_slack: float = math.inf
    states: float = 0  # that it is expected to visit
    fallback: str = ""


def settled(value: Any) -> Step:
    """Return a step for an answer that is known from the sizes alone."""
    return Step("nothing to compute", lambda _: value)


def packing_seconds(ring: Ring, entries: float, is_reducible: bool = False) -> float:
    """Estimate the time to bring so many of a user's numbers into the ring.

    Those that are reducible go through `backends.residues`.
    """
    return entries * (1e-9 if is_reducible else 6e-9 if ring.is_exact else 2e-9)
