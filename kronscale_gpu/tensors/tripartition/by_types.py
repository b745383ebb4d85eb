"""The scaled route as in Theorem 3.2: each type is balanced, restricted and transformed alone."""

import math
from typing import Any

from ...engine import Request, Session
from ...errors import InputError, format_count
from ...jobs.scaled.job import ScaledJob
from ...rings import Ring
from ..decompositions.decomposition import Decomposition
from ..decompositions.restriction import Group, Restricted, side_lengths
from .layout import Layout
from .peeling import MOST_FACTOR_ENTRIES, TooLarge
from .route import Scaling
from .steinitz import Balancer
from .type_tables import Signature, TypeTables
from .types import Blocks

MOST_SIGNATURES = 50_000
MOST_TYPES = 2**56  # times up to 63 blocks, unranking stays within 63 bits
MOST_BLOCK = 18  # a block's gather table has 2^block entries


class ByTypes(Scaling):
    def __init__(
        self, request: Request, n: int, decomposition: Decomposition, layout: Layout
    ) -> None:
        self._decomposition, self.layout = decomposition, layout
        blocks = Blocks(n, min(layout.block, 3 * n))
        for what, count, limit in (
            ("types", blocks.count_types(), MOST_TYPES),
            ("signatures", blocks.signature_count, MOST_SIGNATURES),
        ):
            if count > limit:
                raise TooLarge(
                    f"{format_count(count)} {what}, above the limit of {format_count(limit)}"
                )
        balancer = Balancer(layout.group, request.keep_time)
        dealt = decomposition._cached(
            ("deals", n, layout),
            lambda: [(signature, *balancer.deal(signature)) for signature in blocks.signatures()],
        )
        require_fit(n, decomposition, layout, max(needed for _, needed, _ in dealt))
        deals = [
            Signature(blocks.arrangements(signature), groups) for signature, _, groups in dealt
        ]
        groups = {group for signature in deals for group in signature.groups}
        sizes = [decomposition._most_terms(group) * sum(side_lengths(group)) for group in groups]
        if sum(sizes) > MOST_FACTOR_ENTRIES:
            raise TooLarge(f"{format_count(sum(sizes))} factor entries, above the limit of 2^25")
        if blocks.size > MOST_BLOCK:
            raise TooLarge(f"blocks of {blocks.size} elements, above the limit of {MOST_BLOCK}")
        if sum(sizes) > 1 << 16:
            request.require_bytes(8 * sum(sizes) + 64 * max(sizes))

        def restrict(group: Group) -> Restricted:
            request.keep_time()
            return decomposition._restrict(group, request.numbering, request.keep_time)

        self._tables = TypeTables(blocks, deals, restrict)
        self.modes = -(-blocks.count // layout.group)
        self.entries = sum(factor.size for factor in self._tables.factors)

    @property
    def terms(self) -> int:
        restricted = self._tables.restricted
        return sum(
            signature.arrangements
            * math.prod(len(restricted[g].factors[0]) for g in signature.groups)
            for signature in self._tables.signatures
        )

    @property
    def growth(self) -> float:
        return self._tables.growth

    def job(self, ring: Ring, items: int) -> ScaledJob:
        return self._tables.job(ring, items)

    def operands(self, session: Session, ring: Ring) -> dict[str, Any]:
        tables = self._tables
        session.record("orders of types", tables.n, tables.gather_tables["kinds"])
        factors = [self._decomposition._lift(ring, factor) for factor in tables.factors]
        return {"factors": factors, "weights": ring.lift(tables.weights), **tables.gather_tables}


def require_fit(n: int, decomposition: Decomposition, layout: Layout, needed: int) -> None:
    if needed > decomposition.d:
        raise InputError(
            f"{layout} does not fit P_{decomposition.d} at n = {n}: it needs d = {needed}; pass "
            f"a decomposition of P_{needed}, a smaller block or group, or groups of one block"
        )
