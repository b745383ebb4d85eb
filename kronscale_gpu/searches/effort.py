"""How long method="auto" searches before it turns to a sieve."""

from collections.abc import Callable
from typing import Any

from ..engine import CappedStep, Request, Session, Step

STEP_SECONDS = 1e-6  # of a search in Python; a step looks at about four arcs


def searching(
    action: Callable[[Session], Any], size: int, fallback: str, method: str = "auto"
) -> Step:
    """For an input of that size. Most instances are easy."""
    return CappedStep(
        "bounds, and searches in turns" if method == "auto" else "a search",
        action,
        seconds=(1000 + 10 * size) * STEP_SECONDS,
        method=method.replace("auto", "search"),
        fallback=fallback if method == "auto" else "",
    )


def seed_of(request: Request) -> int:
    """For a search whose answer is certain, and so needs no fresh randomness."""
    return (request.settings.seed or 0) % 2**62
