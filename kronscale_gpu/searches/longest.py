"""What paths and cycles share: parts, a race on each, and a sieve for what is left."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from ..engine import Request, Session, Step
from ..engine.race import no_method_fits
from ..engine.request import HOPELESS_SECONDS
from ..engine.tables import require_tables
from ..errors import InputError
from ..graphs.graph import Graph
from ..graphs.structure import grouped
from .choosing import NAMED, glance, settle, suitable
from .effort import searching
from .hunt import Hunt
from .treewidth.table import by_treewidth_alone

METHODS = ("auto", "backtracking", "assignment", "treewidth", "sieve", "tensor")


class Sieve(NamedTuple):
    """For a graph and k."""

    finding: Callable[[Request, Graph, int], Step]
    seconds: Callable[[Graph, int], float]  # by a model; infinite where it does not apply


def finding(
    request: Request,
    whole: Graph,
    is_cycle: bool,
    least: int,
    enough: int,
    method: str,
    sieve: Sieve,
) -> Step:
    """A walk of `enough` vertices or more, or else a longest one, if that has `least`."""
    is_sieve = method in ("sieve", "tensor")
    if is_sieve and least == enough:
        return sieve.finding(request, whole, least)
    if method != "auto" and not is_sieve:
        require_tables(request, method)
    if request.settings.checkpoint and least < enough:
        raise InputError("a checkpoint is for one search; name its size with k=")

    def action(session: Session) -> list[int] | None:
        hunt = Hunt(whole, is_cycle, least, enough)
        if is_sieve:
            _by_sieve(session, hunt, sieve)
        else:
            _by_parts(session, hunt, method, sieve)
        return hunt.best or None

    return searching(action, len(whole.tails), "a sieve", method)


def _by_parts(session: Session, whole: Hunt, method: str, sieve: Sieve) -> None:
    if method == "auto":
        glance(session, whole)
    unsettled = []
    for vertices in [] if whole.is_settled else sorted(_parts(whole), key=len, reverse=True):
        if whole.is_settled or len(vertices) < whole.least:
            break
        hunt = Hunt(whole.graph.induced(vertices), whole.is_cycle, whole.least, whole.enough)
        if method == "auto":
            methods = list(suitable(session, hunt))
            settle(session, hunt, methods, lambda: sieve.seconds(hunt.graph, hunt.least))  # noqa: B023
        else:
            settle(session, hunt, NAMED.get(method, [by_treewidth_alone]), None)
        whole.offer(hunt.graph.named(hunt.best))
        unsettled += [hunt] * (not hunt.is_settled)
    for hunt in reversed(unsettled):
        hunt.least = whole.least
        if whole.is_settled or hunt.is_settled:
            continue
        if (seconds := sieve.seconds(hunt.graph, hunt.least)) > HOPELESS_SECONDS:
            raise no_method_fits(session, seconds, "backtracking")
        session.skip_search_draws()
        _by_sieve(session, hunt, sieve)
        whole.offer(hunt.graph.named(hunt.best))


def _parts(hunt: Hunt) -> Iterable[list[int]]:
    """No walk leaves its component, nor a cycle its strong component or its block."""
    graph = hunt.graph
    if not hunt.is_cycle or graph.is_directed:
        return grouped(graph.components("strong" if hunt.is_cycle else "weak"), hunt.least)
    import networkx

    return map(list, networkx.biconnected_components(graph.as_networkx()))


def _by_sieve(session: Session, hunt: Hunt, sieve: Sieve) -> None:
    """Each k costs as much as all before it."""
    while not hunt.is_settled:
        if found := session.follow(sieve.finding(session, hunt.graph, hunt.least)):
            hunt.offer(found)
        else:
            hunt.bound(hunt.least - 1)
