"""Paths of k vertices (Lemma 6.8)."""

from contextlib import suppress
from functools import partial
from typing import Any, Unpack

from ..circuits.cut import resolve_method
from ..circuits.extraction import Sieve
from ..circuits.search_field import SearchField
from ..circuits.sieves import SEARCH_METHODS
from ..engine import Options, Plan, Request, Session, planned, settled
from ..errors import whole_number
from ..graphs.chains import heaviest_chain
from ..graphs.graph import Graph, as_graph
from ..graphs.structure import grouped
from ..tensors.decompositions.decomposition import Decomposition
from ..tensors.tripartition.layout import Layout
from .backtracking import Unsettled, backtrack, search, searching, steps_beside
from .path_sieve import PathSieve

_ARC_SECONDS, _VERTEX_SECONDS = 1e-10, 1e-9  # at one point and level


@planned
def find_path(
    graph: Any,
    k: int,
    *,
    directed: bool | None = None,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    layout: Layout | None = None,
    **options: Unpack[Options],
) -> Plan[list[Any] | None]:
    """The k vertices of a simple path, in order, or None.

    The graph is a networkx graph, an edge list or a sparse adjacency matrix. A path is checked,
    and None is wrong with probability below 2^-40. The methods are "sieve" and "tensor"; "auto"
    first tries bounds and a short search.

    >>> find_path([("a", "b"), ("b", "c"), ("d", "c")], 3, directed=True)
    ['a', 'b', 'c']
    """
    whole, k = as_graph(graph, directed), whole_number(k, "k")
    method, cut = resolve_method(method, decomposition, layout, SEARCH_METHODS)
    request = Request(f"finding a path of k = {k} vertices", options)
    sieve = PathSieve(SearchField(request), cut or Sieve())
    if k > len(whole) or k < 2:
        step = settled(None if k > len(whole) else range(k))
    elif method == "auto":
        action = partial(_by_any_means, sieve=sieve, whole=whole, k=k)
        step = searching(action, len(whole.tails), f"the sieve over 2^{k} points")
    else:
        step = sieve.finding(request, whole, k)
    identity = whole.identity, method, sieve.extraction.identity
    return Plan(
        request, step.then(lambda path: whole.checked(path, k)), identity, is_shardable=False
    )


def _by_any_means(session: Session, sieve: PathSieve, whole: Graph, k: int) -> list[int] | None:
    unsettled = []
    for vertices in grouped(whole.components(), k):
        session.keep_time()
        part = whole.induced(vertices)
        try:
            if path := _settle(session, part, k):
                return part.named(path)
        except Unsettled:
            unsettled.append(part)
    for part in sorted(unsettled, key=len):
        if path := session.follow(sieve.finding(session, part, k)):
            return part.named(path)
    return None


def _settle(session: Session, graph: Graph, k: int) -> list[int] | None:
    arcs = len(graph.tails)
    with suppress(Unsettled):
        return backtrack(session, graph, k, False, 100 + 4 * k + arcs // 4)
    if graph.most_disjoint_arcs(session) + 1 < k:
        return None
    stages = {v: stage for stage, group in enumerate(heaviest_chain(graph)) for v in group}
    if len(stages) < k:
        return None
    chain = graph.induced(stages)
    with suppress(Unsettled):
        order = [stages[vertex] for vertex in chain.labels]
        if path := backtrack(session, chain, k, False, steps_beside(session, 0, arcs), order):
            return chain.named(path)
    seconds = 2.0 ** min(k, 100) * k * (arcs * _ARC_SECONDS + len(graph) * _VERTEX_SECONDS)
    return search(session, graph, k, False, steps_beside(session, seconds, arcs))
