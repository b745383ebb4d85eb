"""Branch and bound on the assignment problem, which suits directed graphs."""

from ..engine.race import Entrant, Race
from .hunt import Hunt

_SETUP_SECONDS = 2e-7  # an arc


def by_assignments(race: Race, hunt: Hunt) -> Entrant:
    yield from race.waiting(_SETUP_SECONDS * len(hunt.graph.tails))
    anchors = {"first_anchor": 0 if hunt.is_cycle else len(hunt.graph)}
    yield from hunt.exhausted(
        hunt.searched(race, "assignment", hunt.closed, anchors, hunt.opened, hunt.closed_length)
    )
