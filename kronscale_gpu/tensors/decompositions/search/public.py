"""The public search. Each seeded start is a task, and every result is verified exactly."""

from dataclasses import replace
from typing import Any, Unpack

from ....engine import Options, Plan, Request, planned
from ....engine.options import check_options
from ....errors import InputError, brief, whole_number
from ....rings import Floats
from ....rings.domain import finite_ring
from ..decomposition import Decomposition
from .by_fits import by_fits
from .by_flips import GF2, MOST_RANK, by_flips
from .findings import Finding

DEFAULT_SECONDS = 60.0
MOST_D = 3  # a factor of P_4 would not fit the two words of a flip


@planned
def search_decomposition(
    d: int, rank: int, *, start: Decomposition | None = None, **options: Unpack[Options]
) -> Plan[Decomposition | None]:
    """Search for a decomposition of P_d, until `max_seconds` are up, which is 60 by default.

    Over the rationals it fits floats and rounds them. With ``ring=2`` it walks the flip graph, and
    the result has rational entries with odd denominators if it lifts, or else serves GF(2^k) alone.

    Parameters
    ----------
    d : int
        The size of each of the three parts of P_d.
    rank : int
        The greatest rank that is accepted.
    start : Decomposition, optional
        A decomposition of P_d to go on from.

    Returns
    -------
    Decomposition or None
        One that was verified exactly, or None if the time ran out.

    Examples
    --------
    >>> search_decomposition(1, 4, seed=0)
    <Decomposition of P_1, rank 4>
    """
    plan = plan_search(d, rank, start, options)
    return Plan(
        plan.request, plan.step.then(lambda finding: finding.decomposition), plan.identity, False
    )


def plan_search(d: Any, rank: Any, start: Any, options: Any) -> Plan[Finding]:
    d, rank = whole_number(d, "d", 1, MOST_D), whole_number(rank, "rank", 1, MOST_RANK)
    settings = check_options(options)
    if options.get("max_seconds") is None:
        settings = replace(settings, max_seconds=DEFAULT_SECONDS)
    request = Request(f"the search for rank {rank} of P_{d}", settings)
    field = finite_ring(settings.ring)
    if field not in (None, GF2):
        raise InputError(
            f"ring={brief(settings.ring)}, but a search is over the rationals or modulo 2; "
            "leave it out, or pass 2"
        )
    if start is not None and not (isinstance(start, Decomposition) and start.d == d):
        raise InputError(f"start={brief(start)}, but it must be a Decomposition of P_{d}")
    if start is not None and (field or not start._is_float):
        start._require_usable(field or Floats(float))
    step = (by_flips if field else by_fits)(request, d, rank, start)
    return Plan(request, step, (start and start._identity,), is_shardable=False)
