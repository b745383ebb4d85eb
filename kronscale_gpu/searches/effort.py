"""How long method="auto" searches before it turns to a sieve."""

from collections.abc import Callable, Sequence
from typing import Any

from ..engine import CappedStep, Request, Session, Step
from ..engine.tables import has_kernels

STEP_SECONDS = 1e-6  # of a search in Python; a step looks at about four arcs


def search_step(
    action: Callable[[Session], Any],
    size: int,
    candidates: Sequence[str],
    fallback: str,
    method: str = "auto",
) -> Step:
    """Return the step of a search. Its cost is a guess that assumes an easy instance."""
    is_auto = method == "auto"
    return CappedStep(
        f"bounds, and in turns {', '.join(candidates)}" if is_auto else "a search",
        action,
        seconds=(1000 + 10 * size) * STEP_SECONDS,
        method="search" if is_auto else method,
        backend="native" if has_kernels() else "python",
        fallback=fallback if is_auto else "",
    )


def seed_of(request: Request) -> int:
    """Return the seed of a search whose answer is certain, and so needs no fresh randomness."""
    return (request.settings.seed or 0) % 2**62
