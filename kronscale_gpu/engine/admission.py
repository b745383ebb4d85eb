"""The time that a plan is shown and admitted at: by this machine's pace, less what is done."""

import math
from collections.abc import Sequence

from ..errors import BudgetError, format_count
from .placement import MOST_TASKS, Cost, is_shared_out
from .request import Request
from .steps import JobStep

_LEAST_MEASURED_SECONDS = 5e-3  # A shorter job is not worth the milliseconds of measuring.
_MOST_SLOWNESS = 30  # that measuring could find


def admit(request: Request, cost: Cost) -> None:
    """Refuse the whole plan unless it fits the budgets."""
    # Whether a float is repaired must not depend on the machine.
    is_in_doubt = _MOST_SLOWNESS * cost.sure_seconds > request.seconds_left
    if is_in_doubt and not request.settings.is_repair:
        cost = forecast(request, cost, request.saved.positions if request.saved else ())
    request.require_seconds(cost.sure_seconds)
    for step in (part.step for part in cost.walk()):
        if isinstance(step, JobStep) and (tasks := step.job.items * step.job.tasks) > MOST_TASKS:
            raise BudgetError(
                f"{request.label} has {format_count(tasks)} tasks, above the limit of 2^62; try a "
                "smaller instance or another method"
            )
    request.require_bytes(cost.sure_bytes)


def forecast(request: Request, cost: Cost, positions: Sequence[int] = ()) -> Cost:
    """Return the cost with the seconds that are left, once its jobs have reached `positions`."""
    done = _shares_done(request, cost, positions)

    def revised(cost: Cost) -> Cost:
        if not math.isfinite(cost.sure_seconds):
            return cost
        if cost.parts:
            parts = list(map(revised, cost.parts))
            pairs = zip(parts, cost.parts, strict=True)
            changes = (new.sure_seconds - old.sure_seconds for new, old in pairs)
            return _changed(cost, sum(changes))._replace(parts=parts)
        if not cost.slowness:
            return cost
        slowness = cost.slowness() if cost.sure_seconds > _LEAST_MEASURED_SECONDS else 1
        share = done.get(id(cost), 0)
        notes = filter(None, [cost.note, f"{share:.0%} done" if share else ""])
        cost = cost._replace(note=", ".join(notes))
        return _changed(cost, cost.sure_seconds * (slowness * (1 - share) - 1))

    return revised(cost)


def _changed(cost: Cost, seconds: float) -> Cost:
    return cost._replace(
        seconds=max(0, cost.seconds + seconds), sure_seconds=max(0, cost.sure_seconds + seconds)
    )


def _shares_done(request: Request, cost: Cost, positions: Sequence[int]) -> dict[int, float]:
    """Return the share that is done of each job, by the id of its cost.

    A checkpoint knows its jobs by operands that do not exist yet. So its tasks are credited to the
    cheapest jobs first, which is exact for one job and never promises too much for several.
    """
    number, shards = request.settings.shard or (0, 1)
    jobs = []
    for part in cost.walk() if positions else ():
        if isinstance(part.step, JobStep) and is_shared_out(part.step):
            count = part.step.job.items * part.step.job.tasks
            start, stop = count * number // shards, count * (number + 1) // shards
            if start < stop <= MOST_TASKS:
                jobs.append((part, start, part.runs * (stop - start)))
    if not jobs:
        return {}
    skipped = min(
        len(positions) * max(start for _, start, _ in jobs),
        sum(part.runs * start for part, start, _ in jobs),
    )
    done, shares = float(max(0, sum(positions) - skipped)), {}
    for part, _, tasks in sorted(jobs, key=lambda job: job[0].sure_seconds / job[2]):
        shares[id(part)], done = min(1, done / tasks), max(0, done - tasks)
    return shares
