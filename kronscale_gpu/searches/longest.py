"""What paths and cycles share: components, a portfolio on each, and a sieve for what is left."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from ..engine import Request, Session, Step
from ..engine.portfolio import no_method_fits
from ..engine.request import HOPELESS_SECONDS
from ..engine.tables import require_tables
from ..errors import InputError
from ..graphs.graph import Graph
from ..graphs.structure import grouped
from .choosing import NAMED, probe, settle, strategies_for
from .effort import search_step
from .state import SearchState

METHODS = ("auto", "backtracking", "assignment", "treewidth", "sieve", "tensor")


class Sieve(NamedTuple):
    """A randomised search of a graph for a walk of k vertices."""

    plan_witness: Callable[[Request, Graph, int], Step]
    seconds: Callable[[Graph, int], float]  # by a model; infinite where it does not apply


def plan_witness(
    request: Request,
    whole: Graph,
    is_cycle: bool,
    least: int,
    enough: int,
    method: str,
    sieve: Sieve,
) -> Step:
    """Plan the search for a walk of `enough` vertices, or else a longest one if that has
    `least`.
    """
    is_sieve = method in ("sieve", "tensor")
    if is_sieve and least == enough:
        return sieve.plan_witness(request, whole, least)
    if method != "auto" and not is_sieve:
        require_tables(request, method)
    if request.settings.checkpoint and least < enough:
        raise InputError("a checkpoint is for one search; name its size with k=")

    def action(session: Session) -> list[int] | None:
        state = SearchState(whole, is_cycle, least, enough)
        if is_sieve:
            _by_sieve(session, state, sieve)
        else:
            _by_parts(session, state, method, sieve)
        return state.incumbent or None

    return search_step(action, len(whole.tails), METHODS[1:4], "a sieve", method)


def _by_parts(session: Session, whole: SearchState, method: str, sieve: Sieve) -> None:
    if method == "auto":
        probe(session, whole)
    unsettled = []
    for vertices in [] if whole.is_settled else sorted(_parts(whole), key=len, reverse=True):
        if whole.is_settled or len(vertices) < whole.min_length:
            break
        state = SearchState(
            whole.graph.induced(vertices), whole.is_cycle, whole.min_length, whole.target
        )
        if method == "auto":
            methods = list(strategies_for(session, state))
            settle(session, state, methods, lambda: sieve.seconds(state.graph, state.min_length))  # noqa: B023
        else:
            settle(session, state, NAMED[method], None)
        whole.update_incumbent(state.graph.named(state.incumbent))
        if not state.is_settled:
            unsettled.append(state)
    for state in reversed(unsettled):
        state.min_length = whole.min_length
        if whole.is_settled or state.is_settled:
            continue
        if (seconds := sieve.seconds(state.graph, state.min_length)) > HOPELESS_SECONDS:
            raise no_method_fits(session, seconds, "backtracking")
        session.skip_search_draws()
        _by_sieve(session, state, sieve)
        whole.update_incumbent(state.graph.named(state.incumbent))


def _parts(state: SearchState) -> Iterable[list[int]]:
    """Return the parts that no walk leaves: components, or for a cycle strong ones or blocks."""
    graph = state.graph
    if not state.is_cycle or graph.is_directed:
        return grouped(graph.components("strong" if state.is_cycle else "weak"), state.min_length)
    import networkx

    return map(list, networkx.biconnected_components(graph.as_networkx()))


def _by_sieve(session: Session, state: SearchState, sieve: Sieve) -> None:
    """Sieve for ever longer walks. Each length costs as much as all those before it."""
    while not state.is_settled:
        if found := session.follow(sieve.plan_witness(session, state.graph, state.min_length)):
            state.update_incumbent(found)
        else:
            state.tighten_bound(state.min_length - 1)
