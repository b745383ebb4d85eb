"""Plans in words, for `print` and for --dry-run."""

import math
from collections.abc import Iterable, Iterator, Sequence

from ..backends.job import Job
from ..errors import format_bytes, format_count, format_seconds
from .placement import Cost
from .steps import CappedStep, JobStep

_MOST_PARTS = 6  # that are listed under one step


def whole(amount: float) -> float:
    return round(amount) if math.isfinite(amount) else amount


def distinct(names: Iterable[str | None]) -> str:
    return "+".join(dict.fromkeys(filter(None, names)))


def _all(costs: Sequence[Cost]) -> list[Cost]:
    return [part for cost in costs for part in cost.walk()]


def _main_jobs(costs: Sequence[Cost]) -> list[tuple[Job, Cost]]:
    steps = ((cost.step, cost) for cost in _all(costs))
    return [
        (step.job, cost)
        for step, cost in steps
        if isinstance(step, JobStep) and not step.is_auxiliary
    ]


def methods_of(costs: Sequence[Cost]) -> str:
    return distinct(getattr(cost.step, "method", None) for cost in _all(costs)) or "constant"


def backends_of(costs: Sequence[Cost]) -> str:
    main = (cost for cost in _all(costs) if not getattr(cost.step, "is_auxiliary", False))
    return distinct(cost.backend for cost in main) or "python"


def facts(label: str, costs: Sequence[Cost]) -> dict[str, str]:
    """Return the method, backend and costs, in words, of plans that run one after another."""
    found = {"method": methods_of(costs), "work": label}
    if jobs := _main_jobs(costs):
        job, cost = max(jobs, key=lambda pair: pair[1].seconds)
        found |= {"kernel": _site(job, cost), "ring": str(job.ring)}
    if card_bytes := max(cost.card_bytes for cost in _all(costs)):
        found["GPU memory"] = f"up to {format_bytes(card_bytes)} a card"
    is_guess = any(isinstance(cost.step, CappedStep) for cost in _all(costs))
    return found | {
        "backend": backends_of(costs),
        "operations": format_count(sum(cost.operations for cost in costs)),
        "memory": format_bytes(max(cost.peak_bytes for cost in costs)),
        "estimated time": format_seconds(sum(cost.seconds for cost in costs))
        + (", but a table or a search may take far longer" if is_guess else ""),
    }


def describe(label: str, costs: Sequence[Cost]) -> str:
    lines = [f"{name:<16}{text}" for name, text in facts(label, costs).items()]
    return "\n".join([*lines, "steps", *_outline(costs, 1)])


def _site(job: Job, cost: Cost) -> str:
    site = f"{job.kernel}, on {cost.workers or 'all'} {cost.backend} worker(s)"
    return f"{site}, {cost.note}" if cost.note else site


def _outline(costs: Sequence[Cost], depth: int) -> Iterator[str]:
    indent = "  " * depth
    for cost in costs[:_MOST_PARTS]:
        step = cost.step
        name = f"kernel {_site(step.job, cost)}" if isinstance(step, JobStep) else step.name
        times = f", {step.times:,.6g} times" if step.times != 1 else ""
        yield f"{indent + name + times:<67} {format_seconds(cost.seconds):>12}"
        yield from _outline(cost.parts, depth + 1)
        if isinstance(step, CappedStep) and step.fallback:
            yield f"{indent}  then, if need be: {step.fallback}"
    if rest := costs[_MOST_PARTS:]:
        seconds = format_seconds(sum(cost.seconds for cost in rest))
        yield f"{f'{indent}and {len(rest):,} more':<67} {seconds:>12}"
