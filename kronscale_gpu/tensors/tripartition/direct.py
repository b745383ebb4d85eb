"""The direct route: Pratt's sum over signs, or Ryser's where 2 has no inverse."""

from fractions import Fraction
from typing import Any

from ...backends.job import Rows, row_count
from ...engine import Request, Result, Session, Step, scaled_sums
from ...jobs.colex import Sizes, counts_of
from ...jobs.direct.job import DirectJob
from ...rings import Ring
from ..operands import Homes
from ..subsets import name_of_P
from .estimates import estimated
from .route import Route


class DirectRoute(Route):
    name = "direct"

    def __init__(self, n: Sizes) -> None:
        self.n = n

    def scale(self, ring: Ring) -> Fraction:
        return Fraction(1, 2 ** (sum(counts_of(self.n)) - 1) if ring.has_half else 1)

    def step(self, request: Request, ring: Ring, items: int, homes: Homes | None = None) -> Step:
        points = self.job_step(DirectJob(ring=ring, items=items, n=self.n), homes)

        def action(
            session: Session, ring: Ring, x: Rows, y: Rows, z: Rows, origin: Any = None
        ) -> Result:
            job = points.job.over(ring, items=row_count(x, y, z)).bind(x=x, y=y, z=z)
            result = scaled_sums(ring, session.execute(points, job, origin), self.scale(ring))
            return estimated(session, ring, result, (x, y, z), is_direct=True)

        return Step(f"{name_of_P(self.n)} by the direct route", action, [points])
