"""P(a, b, c) by a join, which visits only the sets whose values are not zero."""

import math
from collections.abc import Sequence

from ...backends.job import Rows
from ...engine import JobStep, Request, Result, Session, Step, in_domain, scaled_sums
from ...errors import BudgetError
from ...jobs.colex import Counts, tripartition_count
from ...jobs.join.job import MOST_SETS, JoinJob
from ...rings import Array, Ring, choose_domain
from ...rings.reproducible import log2
from ..norms import with_underflow
from ..operands import Operands
from .sides import Family

_INDEX_SECONDS = 1e-7  # for each set of the hashed side, in each ring


def cheapest_join(
    ring: Ring, counts: Counts, set_counts: Sequence[int], items: int = 1
) -> tuple[JoinJob, list[int]]:
    """Return the job with the fewest operations, and the sides that are its x, y and z."""
    choices = []
    for hashed in range(3):
        # The larger of the other two sides goes into the lanes.
        x, y = sorted({0, 1, 2} - {hashed}, key=lambda side: set_counts[side])
        outside_x = math.comb(sum(counts) - counts[x], counts[y])
        job = JoinJob(
            ring=ring,
            items=items,
            elements=sum(counts),
            x_count=max(1, set_counts[x]),
            y_count=max(1, set_counts[y]),
            z_count=max(1, set_counts[hashed]),
            pairs_per_hit=math.comb(sum(counts), counts[y]) // outside_x,
        )
        choices.append((job, [x, y, hashed]))
    return min(choices, key=lambda choice: choice[0].operations)


def plan_join(request: Request, counts: Counts, families: Sequence[Family]) -> Step:
    operands = Operands([family.values for family in families])
    return _plan_items(request, counts, [family.sets for family in families], operands)


def _plan_items(request: Request, counts: Counts, sets: list[Array], operands: Operands) -> Step:
    if (most := max(map(len, sets))) > MOST_SETS:
        raise BudgetError(
            f"a side has {most:,} sets, above the join's limit of {MOST_SETS:,}; pass "
            'method="direct"'
        )
    settings = request.settings
    domain = choose_domain(operands.sides, settings.ring, keep_single=not settings.is_repair)
    sizes, order = cheapest_join(domain.ring, counts, list(map(len, sets)), operands.items)
    pairs = JobStep(sizes)
    most_terms = min(sizes.x_count * sizes.y_count, tripartition_count(counts))

    def action(session: Session, ring: Ring, *rows: Rows) -> Result:
        job = sizes.over(ring)
        for name, side in zip("xyz", order, strict=True):
            job = job.bind(**{name: rows[side], f"{name}_sets": sets[side]})
        return with_underflow(
            scaled_sums(ring, session.execute(pairs, job)), ring, rows, most_terms
        )

    def log2_bound() -> float:
        return log2(most_terms) + sum(side.log2_largest() for side in operands.sides)

    def again(side: Request, items: Array) -> Step:
        return _plan_items(side, counts, sets, operands.select(items))

    step = Step("the join", action, [pairs], seconds=_INDEX_SECONDS * sizes.z_count, method="join")
    degrees = [(side, 1) for side in operands.sides]
    step = operands.with_rows(domain.ring, step)
    return in_domain(request, domain, step, degrees, log2_bound, operands.shape, again)
