"""Which method a count takes. The choice depends on the problem and the options alone."""

import numpy as np

from ..circuits.cut import Cut
from ..engine import Request
from ..engine.options import DEFAULT_MAX_SECONDS
from ..engine.request import HOPELESS_SECONDS
from ..engine.tables import allows_tables, require_tables
from ..rings import Array, Ring
from .combination import Combination, Combined
from .frontier import CoverCount, backtracking_for, either_for, frontier_for
from .method import Constant, Method, Product, Stack
from .passes import Family, Retried, allows_passes, pass_for
from .pfaffian import Pfaffian, pfaffian_for
from .problem import Problem
from .signed_sums import OnGraph, sieve_for

METHODS = ("auto", "sieve", "tensor", "frontier", "backtracking", "pfaffian")
_TABLES = {"frontier": frontier_for, "backtracking": backtracking_for, "pfaffian": pfaffian_for}
_GLANCE_SECONDS = 2e-3  # a sieve this short is done before its structure could be studied
_MERGED_ORDER = 12  # smaller parts share one pass of the frontier count
_SURER = 3  # a sieve's cost is known, where the frontier's is only estimated
_STEADIER = 30  # roots of unity keep digits that the frontier may lose
_TABLE_BYTES = 4e9
_MOST_SPEEDUP = 1e3  # of one machine with all its cores or GPUs, over the model's one core
_BEYOND_ANY_MACHINE = _MOST_SPEEDUP * DEFAULT_MAX_SECONDS
_MANY_MINORS = 40
_PATIENCE = 600.0  # seconds of sieving that are better than tables that may not fit


def choose(request: Request, ring: Ring, problem: Problem, method: str, cut: Cut | None) -> Method:
    if method in _TABLES:
        require_tables(request, method)
    request.keep_time()
    if (value := problem.known_value() if problem.items else 0) is not None:
        return Constant(problem, value)
    if isinstance(problem, Family):
        return _together_or_apart(request, ring, problem, method, cut)
    if isinstance(problem, Combination):
        return Combined(problem, [choose(request, ring, own, method, cut) for own in problem.parts])
    if cut:
        return OnGraph(problem, cut)
    if method == "sieve" or request.settings.shard:
        return sieve_for(problem)
    if method == "auto":
        sieve = _whole_sum(request, ring, problem)
        each = sieve.model_seconds(ring) / problem.items
        if each < _GLANCE_SECONDS or (each < 1 and problem.is_dense()):
            return sieve
        if each > _BEYOND_ANY_MACHINE and problem.is_irreducible():
            return sieve
    if problem.items > 1:
        singles = (problem.select([item]) for item in range(problem.items))
        return Stack(problem, [choose(request, ring, single, method, None) for single in singles])
    if method in _TABLES:
        return _TABLES[method](request, problem)
    factors = problem.factors(request, _MERGED_ORDER if allows_tables(request) else 0)
    if factors is None:
        return Constant(problem, 0)
    parts = [_cheaper(request, ring, factor) for factor in factors]
    return parts[0] if len(parts) == 1 else Product(problem, parts)


def _together_or_apart(
    request: Request, ring: Ring, family: Family, method: str, cut: Cut | None
) -> Method:
    def apart(own: Request, items: Array | None) -> Method:
        return choose(own, ring, family.apart(own, items), method, cut)

    if not (together := allows_passes(request, method) and pass_for(family, ring)):
        # Even planning all the minors of a large matrix would take long.
        if family.outputs > _MANY_MINORS and method not in _TABLES and family.is_irreducible():
            seconds = family.outputs * apart(request, np.array([0])).model_seconds(ring)
            if seconds > _BEYOND_ANY_MACHINE and not request.settings.keeps_partial_sums:
                request.require_seconds(seconds / _MOST_SPEEDUP, "at least")
        return apart(request, None)
    seconds = together.model_seconds(ring)
    if seconds > _GLANCE_SECONDS * family.items and not family.is_dense():
        separate = apart(request, None)
        if separate.model_seconds(ring) < seconds:
            return separate
    return together if ring.is_exact else Retried(together, apart)


def _whole_sum(request: Request, ring: Ring, problem: Problem) -> Method:
    """The method that looks at no structure."""
    if roots := allows_passes(request, "auto") and pass_for(problem, ring):
        return Retried(roots, lambda _, items: sieve_for(problem.select(items)))
    return sieve_for(problem)


def _cheaper(request: Request, ring: Ring, problem: Problem) -> Method:
    request.keep_time()
    if (value := problem.known_value()) is not None:
        return Constant(problem, value)
    sieve = _whole_sum(request, ring, problem)
    seconds = sieve.model_seconds(ring)
    if seconds < _GLANCE_SECONDS or problem.is_dense() or not allows_tables(request):
        return sieve
    if (planar := Pfaffian.if_sparse(problem)) and (its := planar.model_seconds(ring)) < seconds:
        narrow = frontier_for(request, problem, its)
        if narrow.model_seconds(ring) < 2 * its:  # the graph may not even be planar
            return narrow
        if planar.orient(request):
            return planar
    frontier = either_for(request, problem, seconds)
    if not isinstance(frontier, CoverCount):
        return frontier
    if frontier.has_rivals and seconds > HOPELESS_SECONDS:
        return frontier
    if frontier.peak_bytes > (request.settings.memory or _TABLE_BYTES) or (
        request.settings.keeps_partial_sums and frontier.model_seconds(ring) > 60
    ):
        return frontier if seconds > max(_PATIENCE, 100 * frontier.model_seconds(ring)) else sieve
    margin = _STEADIER if isinstance(sieve, Retried) else _SURER
    return frontier if margin * frontier.model_seconds(ring) < seconds else sieve
