"""A way to evaluate P_n on ring elements."""

from abc import ABC, abstractmethod
from typing import Any

from ...backends.job import Job
from ...engine import Request, Session, Step
from ...jobs.colex import Sizes
from ...rings import Ring
from .layout import Layout


class Route(ABC):
    n: Sizes  # with at least one element
    name: str
    decomposition: Any = None
    denominator = 1  # an exact result's primes must not divide it
    identity: Any = "direct"  # for a checkpoint

    def require_serving(self, request: Request, ring: Ring) -> None:  # noqa: B027
        """Refuse a ring or a size that the route cannot serve."""

    @abstractmethod
    def step(self, request: Request, ring: Ring, items: int, on_device: bool = False) -> Step:
        """Return a step that takes a ring, rows of x, y and z and their origin, and gives P_n.

        It is costed for so many items. A side with a single row serves all.
        """


class Scaling(ABC):
    """One way to apply a decomposition. Making it raises TooLarge if it cannot be built."""

    layout: Layout
    modes: int  # the most restrictions that one term takes
    entries: int  # of all its restrictions

    @property
    @abstractmethod
    def terms(self) -> int:
        """The number of products x * y * z."""

    @property
    @abstractmethod
    def growth(self) -> float:
        """The largest entry of any term."""

    @abstractmethod
    def job(self, ring: Ring, items: int) -> Job:
        """Return the job without its operands, so that it can be costed."""

    @abstractmethod
    def operands(self, session: Session, ring: Ring) -> dict[str, Any]:
        """Return all that the job needs beside x, y and z."""
