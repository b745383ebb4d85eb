"""Which method a count takes. The choice depends on the problem and the options alone."""

from ..circuits.extraction import Extraction
from ..engine import Run
from ..engine.tables import allows_tables, require_tables
from ..rings import Ring
from .frontier import Frontier
from .method import Constant, Method, Problem, Product, Stack
from .signed_sums import OnGraph

METHODS = ("auto", "sieve", "tensor", "frontier")
_GLANCE_SECONDS = 2e-3  # a sieve this short is done before its structure could be studied
_MERGED_ORDER = 12  # smaller parts share one pass of the frontier count
_SURER = 3  # a sieve's cost is known, where the frontier's is only estimated
_TABLE_BYTES = 4e9
_PATIENCE = 600.0  # seconds of sieving that are better than tables that may not fit


def choose(
    run: Run, ring: Ring, problem: Problem, method: str, pipeline: Extraction | None
) -> Method:
    if method == "frontier":
        require_tables(run, method)
    if (value := problem.known_value() if problem.items else 0) is not None:
        return Constant(problem, value)
    if pipeline:
        return OnGraph(problem, pipeline)
    if method == "sieve" or run.settings.shard:
        return problem.sieve()
    if method == "auto":
        sieve = problem.sieve()
        each = sieve.seconds(ring) / problem.items
        if each < _GLANCE_SECONDS or (each < 1 and problem.is_dense()):
            return sieve
    if problem.items > 1:
        singles = (problem.select([item]) for item in range(problem.items))
        return Stack(problem, [choose(run, ring, single, method, None) for single in singles])
    if method == "frontier":
        return Frontier(problem, run)
    factors = problem.factors(_MERGED_ORDER if allows_tables(run) else 0)
    if factors is None:
        return Constant(problem, 0)
    parts = [_cheaper(run, ring, factor) for factor in factors]
    return parts[0] if len(parts) == 1 else Product(problem, parts)


def _cheaper(run: Run, ring: Ring, problem: Problem) -> Method:
    if (value := problem.known_value()) is not None:
        return Constant(problem, value)
    sieve = problem.sieve()
    seconds = sieve.seconds(ring)
    if seconds < _GLANCE_SECONDS or problem.is_dense() or not allows_tables(run):
        return sieve
    frontier = Frontier(problem, run, seconds)
    is_saved = run.settings.checkpoint or run.settings.client is not None
    if frontier.peak_bytes > (run.settings.memory or _TABLE_BYTES) or (
        is_saved and frontier.seconds(ring) > 60
    ):
        return frontier if seconds > max(_PATIENCE, 100 * frontier.seconds(ring)) else sieve
    return frontier if _SURER * frontier.seconds(ring) < seconds else sieve
