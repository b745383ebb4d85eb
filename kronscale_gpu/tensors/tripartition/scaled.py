"""The scaled route: P_n from a decomposition of P_d."""

from typing import Any

from ...backends.job import Rows, row_count
from ...engine import Request, Result, Session, Step, scaled_sums
from ...engine.steps import packing_seconds
from ...errors import BudgetError, InputError, brief
from ...jobs.colex import Sizes, counts_of
from ...rings import Ring
from ..decompositions.decomposition import Decomposition
from ..decompositions.merging import ROUNDING
from ..operands import Homes
from ..subsets import name_of_P
from .by_tree import ByTree
from .by_types import ByTypes
from .estimates import estimated
from .first_use import plan_check
from .layout import Layout, require_layout
from .peeling import TooLarge
from .route import Route, Scaling
from .types import Blocks


class ScaledRoute(Route):
    name = "scaled"

    def __init__(self, n: Sizes, decomposition: Any, layout: Any) -> None:
        if not isinstance(decomposition, Decomposition):
            raise InputError(
                f"decomposition={brief(decomposition)}; pass a Decomposition, such as "
                "Decomposition.pratt(2) or Decomposition.load(path)"
            )
        if layout is not None:
            require_layout(layout, n)
        self.n, self.decomposition, self.layout = n, decomposition, layout
        self.denominator = decomposition._denominator
        self._first_layout = layout or Layout(decomposition.d)  # by which checkpoints know it
        self.identity = decomposition._identity, str(self._first_layout)
        self._scalings: dict[int, Scaling] = {}

    def scaling(self, request: Request) -> Scaling:
        numbering, n, decomposition = request.numbering, self.n, self.decomposition
        if numbering.version not in self._scalings:
            if numbering.reduces_restrictions and self._first_layout.group == 1:
                made: Scaling = ByTree(request, n, decomposition, self.layout)
            else:
                made = ByTypes(request, counts_of(n)[0], decomposition, self._first_layout)
            self._scalings[numbering.version] = made
        return self._scalings[numbering.version]

    def serving(self, ring: Ring) -> "ScaledRoute":
        """Return this route, or in an exact ring that of the decomposition's exact copy."""
        decomposition = self.decomposition._serving(ring)
        is_same = decomposition is self.decomposition
        return self if is_same else ScaledRoute(self.n, decomposition, self.layout)

    def require_serving(self, request: Request, ring: Ring) -> None:
        if (route := self.serving(ring)) is not self:
            return route.require_serving(request, ring)
        self.decomposition._require_usable(ring)
        try:
            self.scaling(request)
        except TooLarge as obstacle:
            blocks = Blocks(self.n, min(self._first_layout.block, sum(counts_of(self.n))))
            request.require_seconds(blocks.count_types() * blocks.count * 1e-8 / request.threads)
            raise BudgetError(
                f"{self.layout or self.decomposition} at n = {self.n} has {obstacle}; choose "
                "another layout, or the direct route with decomposition=None"
            ) from None

    def term_residual(self, scaling: Scaling, residual: float) -> float:
        """Return the error of a term of P_n, from that of an entry of the decomposition."""
        rounding = ROUNDING * scaling.growth if self.decomposition._is_float else 0
        return scaling.modes * (residual + rounding)

    def step(self, request: Request, ring: Ring, items: int, homes: Homes | None = None) -> Step:
        if (route := self.serving(ring)) is not self:
            return route.step(request, ring, items, homes)
        self.require_serving(request, ring)
        decomposition, scaling = self.decomposition, self.scaling(request)
        tasks = self.job_step(scaling.job(ring, items), homes)
        check = plan_check(request, decomposition, ring)

        def action(
            session: Session, ring: Ring, x: Rows, y: Rows, z: Rows, origin: Any = None
        ) -> Result:
            residual = session.run(check, ring) if check else 0
            job = tasks.job.over(ring, items=row_count(x, y, z))
            job = job.bind(x=x, y=y, z=z, **scaling.operands(session, ring))
            result = scaled_sums(ring, session.execute(tasks, job, origin))
            if ring.is_exact:
                return result
            growth, residual = scaling.growth, self.term_residual(scaling, residual)
            return estimated(
                session, ring, result, (x, y, z), is_direct=False, growth=growth, residual=residual
            )

        return Step(
            f"{name_of_P(self.n)} by {decomposition!r} with {scaling.layout}",
            action,
            [check, tasks] if check else [tasks],
            seconds=packing_seconds(ring, scaling.entries) + 3e-4,
            held_bytes=scaling.entries * ring.dtype.itemsize,
        )
