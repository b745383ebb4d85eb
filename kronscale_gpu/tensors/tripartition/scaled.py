"""The scaled route: Theorem 3.2 as a job whose tasks are intersection types."""

from functools import cached_property
from typing import Any

import numpy as np

from ...backends.job import Rows, row_count
from ...engine import JobStep, Request, Result, Session, Step, scaled_sums
from ...engine.steps import packing_seconds
from ...errors import BudgetError, InputError, brief, format_count
from ...rings import Numbers, Ring, as_numbers
from ..decompositions.decomposition import Decomposition
from ..decompositions.restriction import Group, Restricted, side_lengths
from .direct import DirectRoute
from .estimates import estimated
from .first_use import checking
from .layout import Layout
from .route import Route
from .steinitz import Balancer
from .type_tables import Signature, TypeTables
from .types import Blocks

MOST_SIGNATURES = 50_000
MOST_TYPES = 2**56  # times up to 63 blocks, unranking stays within 63 bits
MOST_FACTOR_ENTRIES = 2**25
MOST_BLOCK = 18  # a block's gather table has 2^block entries


class ScaledRoute(Route):
    name = "scaled"

    def __init__(self, n: int, decomposition: Any, layout: Any) -> None:
        if not isinstance(decomposition, Decomposition):
            raise InputError(
                f"decomposition={brief(decomposition)}; pass a Decomposition, such as "
                "Decomposition.pratt(2) or Decomposition.load(path)"
            )
        if layout is not None and not isinstance(layout, Layout):
            raise InputError(f"layout={brief(layout)}; pass a Layout, such as Layout(2, 3)")
        self.n, self.decomposition = n, decomposition
        self.layout = layout or Layout(decomposition.d)
        self.blocks = Blocks(n, min(self.layout.block, 3 * n))
        self.denominator = decomposition._denominator
        self.identity = decomposition._identity, str(self.layout)
        self._tables: TypeTables | str | None = None

    @cached_property
    def type_count(self) -> int:
        return self.blocks.count_types()

    def require_fit(self, needed: int) -> None:
        if needed > self.decomposition.d:
            raise InputError(
                f"{self.layout} does not fit P_{self.decomposition.d} at n = {self.n}: it needs "
                f"d = {needed}; pass a decomposition of P_{needed}, or a smaller block or group"
            )

    def _deals(self, request: Request) -> list[Signature]:
        """Every signature, balanced."""
        balancer = Balancer(self.layout.group, request.keep_time)
        dealt = [(s, *balancer.deal(s)) for s in self.blocks.signatures()]
        self.require_fit(max(needed for _, needed, _ in dealt))
        return [Signature(self.blocks.arrangements(s), groups) for s, _, groups in dealt]

    def tables(self, request: Request) -> TypeTables | str:
        """Or else why they cannot be built."""
        self._tables = self._tables or self._build(request)
        return self._tables

    def _build(self, request: Request) -> TypeTables | str:
        for what, count, limit in (
            ("types", self.type_count, MOST_TYPES),
            ("signatures", self.blocks.signature_count, MOST_SIGNATURES),
        ):
            if count > limit:
                return f"{format_count(count)} {what}, above the limit of {format_count(limit)}"
        deals = self._deals(request)
        groups = {group for signature in deals for group in signature.groups}
        sizes = [self.decomposition._most_terms(g) * sum(side_lengths(g)) for g in groups]
        if sum(sizes) > MOST_FACTOR_ENTRIES:
            return f"{format_count(sum(sizes))} factor entries, above the limit of 2^25"
        if self.blocks.size > MOST_BLOCK:
            return f"blocks of {self.blocks.size} elements, above the limit of {MOST_BLOCK}"
        if sum(sizes) > 1 << 16:
            request.require_bytes(8 * sum(sizes) + 64 * max(sizes))

        def restrict(group: Group) -> Restricted:
            request.keep_time()
            return self.decomposition._restrict(group, request.numbering)

        return TypeTables(self.blocks, deals, restrict)

    def require_serving(self, request: Request, ring: Ring) -> None:
        self.decomposition._require_usable(ring)
        if self.layout.group == 1:
            self.require_fit(min(self.blocks.size, self.n))
        if isinstance(obstacle := self.tables(request), str):
            # Each type costs at least its gather.
            request.require_seconds(self.type_count * self.blocks.count * 1e-8 / request.threads)
            raise BudgetError(
                f"{self.layout} at n = {self.n} has {obstacle}; choose another layout, or the "
                "direct route with decomposition=None"
            )

    def step(self, request: Request, ring: Ring, items: int, on_device: bool = False) -> Step:
        self.require_serving(request, ring)
        decomposition, tables = self.decomposition, self.tables(request)
        assert isinstance(tables, TypeTables)
        types = JobStep(tables.job(ring, items), on_device=on_device)
        check = checking(request, decomposition, ring)

        def action(
            session: Session, ring: Ring, x: Rows, y: Rows, z: Rows, origin: Any = None
        ) -> Result:
            residual = session.run(check, ring) if check else 0
            session.record("orders of types", self.n, tables.gather_tables["kinds"])
            job = types.job.over(ring, items=row_count(x, y, z)).bind(
                x=x,
                y=y,
                z=z,
                factors=[decomposition._lift(ring, factor) for factor in tables.factors],
                weights=ring.lift(tables.weights),
                **tables.gather_tables,
            )
            result = scaled_sums(ring, session.execute(types, job, origin))
            if ring.is_exact:
                return result
            residual *= tables.job(ring, 1).modes.shape[1]
            return estimated(
                ring, result, (x, y, z), is_direct=False, growth=tables.growth, residual=residual
            )

        entries = sum(factor.size for factor in tables.factors)
        return Step(
            f"P_{self.n} by {decomposition!r} with {self.layout}",
            action,
            [check, types] if check else [types],
            seconds=packing_seconds(ring, entries) + 5e-5 * len(tables.factors),
            held_bytes=entries * ring.dtype.itemsize,
        )


def route_for(n: int, decomposition: Any, layout: Any = None) -> Route:
    if decomposition is not None:
        return ScaledRoute(n, decomposition, layout)
    if layout is not None:
        raise InputError("layout= belongs to the scaled route; pass a decomposition too")
    return DirectRoute(n)


def ring_hints(decomposition: Decomposition | None, inputs: Any) -> list[Numbers]:
    """A complex decomposition makes real input complex."""
    if decomposition and decomposition._is_complex and any(numbers.is_float for numbers in inputs):
        return [as_numbers(np.zeros(0, np.complex64), "the decomposition")]
    return []
