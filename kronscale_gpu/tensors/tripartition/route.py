"""A way to evaluate P_n on ring elements."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...backends.job import Job
from ...engine import JobStep, Request, Session, Step
from ...jobs.colex import Sizes, counts_of
from ...jobs.tree.leaves import lengths_of
from ...rings import Domain, Input, Numbers, Ring, as_numbers, choose_domain
from ..operands import Homes
from .layout import Layout


class Route(ABC):
    n: Sizes  # with at least one element
    name: str
    decomposition: Any = None
    denominator = 1  # an exact result's primes must not divide it
    identity: Any = "direct"  # for a checkpoint

    def require_serving(self, request: Request, ring: Ring) -> None:  # noqa: B027
        """Refuse a ring or a size that the route cannot serve."""

    def domain(self, request: Request, inputs: Sequence[Input]) -> Domain:
        """Return the domain in which the route computes on these inputs, or refuse them."""
        inputs = [*inputs, *ring_hints(self.decomposition, inputs)]
        settings = request.settings
        domain = choose_domain(inputs, settings.ring, keep_single=not settings.is_repair)
        domain = domain.avoiding(self.denominator)
        self.require_serving(request, domain.ring)
        return domain

    @abstractmethod
    def step(self, request: Request, ring: Ring, items: int, homes: Homes | None = None) -> Step:
        """Return a step that takes a ring, rows of x, y and z and their origin, and gives P_n.

        It is costed for so many items. A side with a single row serves all.
        """

    def job_step(self, job: Job, homes: Homes | None) -> JobStep:
        """Return the step of a job that takes whole sides, which by default are on the host."""
        homes = homes or Homes(False, job.items * sum(lengths_of(counts_of(self.n))))
        return JobStep(
            job, on_device=homes.on_device, sent_bytes=homes.host_entries * job.ring.dtype.itemsize
        )


def ring_hints(decomposition: Any, inputs: Sequence[Input]) -> list[Numbers]:
    """Return a complex dummy input if the decomposition must make real input complex."""
    if decomposition and decomposition._is_complex and any(numbers.is_float for numbers in inputs):
        return [as_numbers(np.zeros(0, np.complex64), "the decomposition")]
    return []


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
