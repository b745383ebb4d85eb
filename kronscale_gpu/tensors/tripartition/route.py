"""A way to evaluate P_n on ring elements."""

from abc import ABC, abstractmethod
from typing import Any

from ...engine import Request, Step
from ...rings import Ring


class Route(ABC):
    n: int  # at least 1
    name: str
    decomposition: Any = None
    denominator = 1  # an exact result's primes must not divide it
    identity: Any = "direct"  # for a checkpoint

    def require_serving(self, request: Request, ring: Ring) -> None:  # noqa: B027
        """Refuses a ring or a size that the route cannot serve."""

    @abstractmethod
    def step(self, request: Request, ring: Ring, items: int, on_device: bool = False) -> Step:
        """From a ring, rows of x, y and z, and perhaps their origin, to P_n for each row.

        It is costed for so many items. A side with a single row serves all.
        """
