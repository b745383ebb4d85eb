"""Which method a count takes. This is the only module that compares two methods.

The choice depends on the problem and the options alone. Times are those of one model core, which
is the same on every machine. A change of any threshold changes the jobs, and orphans checkpoints.
"""

import numpy as np

from ..circuits.cut import Cut
from ..circuits.extraction import Sieve
from ..engine import Request
from ..engine.options import DEFAULT_MAX_SECONDS
from ..engine.request import HOPELESS_SECONDS
from ..engine.tables import allows_tables, require_tables
from ..errors import InputError
from ..jobs.permanent_roots.job import Wanted
from ..rings import Array, Ring
from .combination import Combination, Combined
from .cover import Cover
from .covers.backtracking import Backtracking
from .covers.count import CoverCount, count_covers, frontier_for
from .covers.frontier import best_sweep
from .covers.pfaffian import Pfaffian, pfaffian_for
from .covers.solver import Solver
from .elimination import Elimination
from .hafnian.edges import HafnianEdges
from .hafnian.gradient import Gradient, ReverseMode
from .hafnian.problem import Hafnians
from .hafnian.roots import HafnianRoots
from .hafnian.sieve import HafnianSieve
from .method import MODEL_RATE, Constant, Method, Product, Stack
from .permanent.arguments import PermanentFamily
from .permanent.layers import SharedMinors
from .permanent.minors import ByMinors
from .permanent.problem import Permanents
from .permanent.roots import PermanentRoots
from .permanent.sieve import PermanentSieve
from .problem import Family, Problem
from .refinement import WithFallback, unscaled_first
from .signed_sums import OnGraph

COVER_METHODS = ("auto", "sieve", "tensor", "frontier", "backtracking", "pfaffian")
METHODS = (*COVER_METHODS, "roots")
_TABLE_METHODS = ("frontier", "backtracking", "pfaffian")

# Whether to look for structure at all.
_SHORT_SIEVE_SECONDS = 2e-3  # Such a sieve is done before its structure could be studied.
_DENSE_ABOVE = 0.75  # the share of entries that are not zero
_SHORT_DENSE_SECONDS = 1.0  # A longer sieve repays a look for blocks even in a dense matrix.
_MOST_SPEEDUP = 1e3  # of one machine with all its cores or GPUs, over the model's core
_BEYOND_ANY_MACHINE = _MOST_SPEEDUP * DEFAULT_MAX_SECONDS
_MANY_MINORS = 40  # Fewer are planned in a moment.
_MERGED_ORDER = 12  # Smaller components share one pass of the frontier count.
_PLANNING_SECONDS = 5e-4  # for each problem

# Roots of unity or the sieve.
_FEW_COPIES = 4  # Up to so many copies of a row, Glynn's sum keeps its digits.
_MOST_BATCHED_PRODUCTS = 1 << 19  # Larger permanents are better off alone than in one batch.
_SHORT_HAFNIAN_ORDER = 12  # Up to this order the sieve takes no time, and rounds no root.

_SIEVE_MARGIN = 3  # The sieve may count so many more operations, since its are quicker.

# Shared minors, or a sum for each pattern.
_MOST_CANCELLATION = 2e6  # Beyond it most floats would be computed again.
_PATTERN_SECONDS = 1e-6  # to sort an exact pattern, and to pick out its submatrix

# A table or the sieve.
_PFAFFIAN_MARGIN = 2  # The frontier may take this much longer, since the graph may not be planar.
_FRONTIER_MARGIN = 3  # A sieve's cost is known, where the frontier's is only estimated.
_ROOTS_MARGIN = 30  # Roots of unity keep digits that the frontier may lose.
_TABLE_BYTES = 4e9  # A larger table may not fit.
_LONGEST_UNSAVED_SECONDS = 60  # A table takes no checkpoint.
_RISKY_TABLE_SECONDS, _RISKY_TABLE_MARGIN = 600.0, 100  # The sieve must pass both to give way.

# Backtracking or the frontier.
_QUICK_SWEEP_SECONDS = 0.3  # A search for a better order does not repay itself below this.
_FIRST_PROBE_SHARE, _SECOND_PROBE_SHARE, _MOST_PROBE_SECONDS = 100, 1000, 0.1


def choose(request: Request, ring: Ring, problem: Problem, method: str, cut: Cut | None) -> Method:
    """Return the method that was named or, for "auto", the cheapest for each component."""
    if method in _TABLE_METHODS:
        require_tables(request, method)
    request.spend(_PLANNING_SECONDS)
    if (value := problem.known_value() if problem.items else 0) is not None:
        return Constant(problem, value)
    if isinstance(problem, Combination):
        return Combined(problem, [choose(request, ring, p, method, cut) for p in problem.parts])
    if method == "roots":
        return _named_roots(request, ring, problem)
    if isinstance(problem, Family):
        return _for_a_family(request, ring, problem, method, cut)
    if cut:
        return unscaled_first(request, ring, OnGraph(problem, cut))
    if method == "sieve" or request.settings.shard:
        return _sieve(request, ring, problem)
    if method == "auto":
        dense = _dense_method(request, ring, problem)
        seconds = dense.model_seconds(ring) / problem.items
        if (
            seconds < _SHORT_SIEVE_SECONDS
            or (seconds < _SHORT_DENSE_SECONDS and _is_dense(request, ring, problem))
            or (seconds > _BEYOND_ANY_MACHINE and problem.is_irreducible())
        ):
            return dense
    if problem.items > 1:
        singles = (problem.select([item]) for item in range(problem.items))
        return Stack(problem, [choose(request, ring, single, method, None) for single in singles])
    if method == "backtracking":
        return count_covers(problem, lambda cover: [Backtracking(request, cover)])
    if method in _TABLE_METHODS:
        return (frontier_for if method == "frontier" else pfaffian_for)(request, problem)
    factors = problem.factors(request, _MERGED_ORDER if allows_tables(request) else 0)
    if factors is None:
        return Constant(problem, 0)
    parts = [_cheapest(request, ring, factor) for factor in factors]
    return parts[0] if len(parts) == 1 else Product(problem, parts)


def _is_dense(request: Request, ring: Ring, problem: Problem) -> bool:
    """Return whether no table is worth trying. With repeats one may beat the sieve, but no pass."""
    has_passes = request.numbering.compares_costs and _allows_cpu_passes(request)
    if has_passes and isinstance(problem, Permanents | Hafnians) and _roots(ring, problem):
        return problem.matrix.density() > _DENSE_ABOVE
    return problem.density() > _DENSE_ABOVE


def _sieve(request: Request, ring: Ring, problem: Problem) -> Method:
    """Return Glynn's or Ryser's sum, the hafnian's contractions, or the generic sieve."""
    if isinstance(problem, Permanents):
        is_free = not request.settings.keeps_partial_sums  # Saved tasks are those of every release.
        splits_rows, on_gpu = is_free and ring.is_exact, is_free and request.devices.insists_on_gpu
        return unscaled_first(request, ring, PermanentSieve(problem, splits_rows, on_gpu))
    if isinstance(problem, Hafnians):
        return unscaled_first(request, ring, HafnianSieve(problem))
    return unscaled_first(request, ring, OnGraph(problem, Sieve()))


def _roots(ring: Ring, problem: Problem) -> Method | None:
    """Return the sum over roots of unity, if there is one for this problem and ring."""
    if ring.is_exact:
        return None
    if isinstance(problem, Permanents | PermanentFamily):
        return PermanentRoots.if_applicable(problem)
    return HafnianRoots.if_applicable(problem) if isinstance(problem, Hafnians) else None


def _named_roots(request: Request, ring: Ring, problem: Problem) -> Method:
    if not (roots := _roots(ring, problem)):
        raise InputError(
            'method="roots" takes hafnians, and square permanents with their derivatives, in '
            f"floats, on up to 64 indices of 170 copies; {request.label}, in {ring}, is not of "
            'that kind, so take method="auto"'
        )
    return roots


def _allows_cpu_passes(request: Request) -> bool:
    """Return whether "auto" may take roots of unity or reverse mode, which run on the CPU alone."""
    is_free = not (request.devices.insists_on_gpu or request.settings.shard)
    return is_free and request.numbering.has_passes


def _allows_routines(request: Request) -> bool:
    """Return whether "auto" may take a quick routine, whose work is neither saved nor shared."""
    return allows_tables(request) and not request.settings.keeps_partial_sums


def _dense_method(request: Request, ring: Ring, problem: Problem) -> Method:
    """Return the best of the methods that look at no structure."""
    usual = _sieve_or_roots(request, ring, problem)
    if not (_allows_cpu_passes(request) and request.numbering.compares_costs):
        return usual
    special: Method | None = None
    if ring.is_exact:
        special = Elimination.if_applicable(ring, problem)
    elif isinstance(problem, Hafnians):
        is_worth_pairing = not problem.is_plain and problem.order > _SHORT_HAFNIAN_ORDER
        special = HafnianEdges.if_applicable(problem) if is_worth_pairing else None
    elif _allows_routines(request):
        special = ByMinors.if_applicable(ring, problem)
    if not special or special.model_seconds(ring) >= usual.model_seconds(ring):
        return usual
    if ring.is_exact:
        return special
    return WithFallback(
        special, lambda session, items: _sieve_or_roots(session, ring, problem.select(items))
    )


def _sieve_or_roots(request: Request, ring: Ring, problem: Problem) -> Method:
    sieve, roots, margin = _sieve(request, ring, problem), None, None
    if not isinstance(problem, Permanents | Hafnians) or problem.is_plain:
        return sieve
    if isinstance(problem, Permanents) and problem.rows.max() > _FEW_COPIES:
        roots = _roots(ring, problem)
    elif isinstance(problem, Permanents) and request.numbering.compares_costs:
        roots, margin = _roots(ring, problem), _SIEVE_MARGIN
    elif isinstance(problem, Hafnians) and problem.order > _SHORT_HAFNIAN_ORDER:
        roots, margin = _roots(ring, problem), 1
    if not (roots and _allows_cpu_passes(request)):
        return sieve
    if margin and margin * roots.model_seconds(ring) >= sieve.model_seconds(ring):
        return sieve
    return WithFallback(roots, lambda session, items: _sieve(session, ring, problem.select(items)))


def _shared_minors(
    request: Request, ring: Ring, family: Family, rival: Method | None
) -> Method | None:
    """Return the method in which a batch of patterns shares its minors, if that is the cheapest."""
    if not (isinstance(family, PermanentFamily) and _allows_routines(request)):
        return None
    if not (shared := SharedMinors.if_applicable(family)):
        return None
    if shared.held_bytes(ring) > (request.settings.memory or _TABLE_BYTES) / 2:
        return None
    if not ring.is_exact and shared.cancellation > _MOST_CANCELLATION:
        return None
    points = min(2.0**shared.photons, (1 + shared.photons / shared.modes) ** shared.modes)
    each = _PATTERN_SECONDS + points * shared.photons * ring.cost / MODEL_RATE
    seconds = rival.model_seconds(ring) if rival else family.items * each
    return shared if shared.model_seconds(ring) < seconds else None


def _one_pass(ring: Ring, family: Family) -> Method | None:
    """Return a method that gives all of a family's values at once, if one is worth taking."""
    if isinstance(family, Gradient):
        return ReverseMode.if_applicable(family)
    assert isinstance(family, PermanentFamily)
    if ring.is_exact or not (roots := PermanentRoots.if_applicable(family)):
        return None
    is_large = family.wanted == Wanted.VALUE and roots.products >= _MOST_BATCHED_PRODUCTS
    return None if is_large else roots


def _for_a_family(
    request: Request, ring: Ring, family: Family, method: str, cut: Cut | None
) -> Method:
    def separately(request: Request, items: Array | None) -> Method:
        return choose(request, ring, family.separated(request, items), method, cut)

    together = None
    if method == "auto" and _allows_cpu_passes(request):
        together = _one_pass(ring, family)
        together = _shared_minors(request, ring, family, together) or together
    if together:
        seconds = together.model_seconds(ring)
        if seconds > _SHORT_SIEVE_SECONDS * family.items and not _is_dense(request, ring, family):
            one_by_one = separately(request, None)
            if one_by_one.model_seconds(ring) < seconds:
                return one_by_one
        return together if ring.is_exact else WithFallback(together, separately)
    # Even planning all the minors of a large matrix would take long, so one is costed first.
    if family.outputs > _MANY_MINORS and method not in _TABLE_METHODS and family.is_irreducible():
        seconds = family.outputs * separately(request, np.array([0])).model_seconds(ring)
        if seconds > _BEYOND_ANY_MACHINE and not request.settings.keeps_partial_sums:
            request.require_seconds(seconds / _MOST_SPEEDUP, "at least")
    return separately(request, None)


def _cheapest(request: Request, ring: Ring, problem: Problem) -> Method:
    """Return the best for one component: a dense method, a Pfaffian, a sweep or backtracking."""
    request.spend(_PLANNING_SECONDS)
    if (value := problem.known_value()) is not None:
        return Constant(problem, value)
    dense = _dense_method(request, ring, problem)
    dense_seconds = dense.model_seconds(ring)
    if (
        dense_seconds < _SHORT_SIEVE_SECONDS
        or _is_dense(request, ring, problem)
        or not allows_tables(request)
    ):
        return dense
    pfaffian = Pfaffian.if_sparse(problem)
    if pfaffian and (pfaffian_seconds := pfaffian.model_seconds(ring)) < dense_seconds:
        frontier = frontier_for(request, problem, pfaffian_seconds)
        if frontier.model_seconds(ring) < _PFAFFIAN_MARGIN * pfaffian_seconds:
            return frontier
        if pfaffian.orient(request):
            return pfaffian
    table = count_covers(problem, lambda cover: _solvers(request, cover, dense_seconds))
    if not isinstance(table, CoverCount) or (table.has_rivals and dense_seconds > HOPELESS_SECONDS):
        return table
    table_seconds, settings = table.model_seconds(ring), request.settings
    is_unsaved = settings.keeps_partial_sums and table_seconds > _LONGEST_UNSAVED_SECONDS
    if is_unsaved or table.peak_bytes > (settings.memory or _TABLE_BYTES):
        is_far_better = dense_seconds > max(
            _RISKY_TABLE_SECONDS, _RISKY_TABLE_MARGIN * table_seconds
        )
        return table if is_far_better else dense
    margin = _ROOTS_MARGIN if isinstance(dense, WithFallback) else _FRONTIER_MARGIN
    return table if margin * table_seconds < dense_seconds else dense


def _solvers(request: Request, cover: Cover, dense_seconds: float) -> list[Solver]:
    """Return the frontier count, backtracking, or both to run in turns.

    Backtracking is probed before each search for an order, which may take longer than it does.
    """
    if np.diff(cover.bounds).max() <= 2:  # Matchings are many, or else easily swept.
        return [best_sweep(request, cover, dense_seconds)]
    backtracking, quick = Backtracking(request, cover), min(dense_seconds, _QUICK_SWEEP_SECONDS)
    if backtracking.ends_within(request, quick / _FIRST_PROBE_SHARE):
        return [backtracking]
    sweep = best_sweep(request, cover, quick)
    if (seconds := min(sweep.seconds, dense_seconds)) > _QUICK_SWEEP_SECONDS:
        probe_seconds = min(seconds / _SECOND_PROBE_SHARE, _MOST_PROBE_SECONDS)
        if backtracking.ends_within(request, probe_seconds):
            return [backtracking]
        sweep = best_sweep(request, cover, dense_seconds)
    return [sweep, backtracking]
