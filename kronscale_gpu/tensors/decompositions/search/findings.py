"""What both kinds of search share."""

from contextlib import suppress
from typing import Any, NamedTuple

from ....backends.job import Job
from ....engine import CappedStep, JobStep, Request, Session, Step
from ....errors import BudgetError, InputError
from ....jobs.colex import masks_of_size
from ....rings import Array
from ..decomposition import Decomposition


class Finding(NamedTuple):
    decomposition: Decomposition | None
    facts: dict[str, Any]  # evidence, which proves nothing


def tensor_of(d: int) -> Array:
    masks = masks_of_size(3 * d, d)
    return (masks[:, None, None] | masks[:, None] | masks) == 2 ** (3 * d) - 1


def until_the_time_is_up(request: Request, name: str, job: Job, action: Any) -> Step:
    """Return a step that runs `job` within the time budget.

    Only a search that fails takes all its time, so none is refused for its length.
    """
    starts = JobStep(job, times=0)
    return CappedStep(
        name,
        lambda session: action(session, starts),
        [starts],
        seconds=request.settings.max_seconds,
        method=job.kernel,
    )


def seed_of(session: Session) -> int:
    return session.seed % 2**62


def reduced_to(
    session: Session, start: Decomposition, ring: int | None, rank: int
) -> Decomposition | None:
    """Return `start`, or its reduction, if that already reaches the rank."""
    if not start.verify(ring):
        raise InputError(
            f"start={start!r} is not a decomposition of P_{start.d}; check it with verify()"
        )
    if start.rank <= rank:
        return start
    with suppress(BudgetError):
        short = start.reduced(ring, max_seconds=session.settings.max_seconds / 4, progress=False)
        if short.rank <= rank:
            return checked(short)
    return None


def checked(found: Decomposition) -> Decomposition:
    if not found.verify():
        raise AssertionError(f"{found!r} is not valid; please report this")
    return found
