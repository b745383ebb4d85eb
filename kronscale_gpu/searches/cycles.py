"""Cycles of at least k vertices in a bipartite graph."""

from functools import partial
from typing import Any, NoReturn, Unpack

import numpy as np

from ..circuits.cut import resolve_method
from ..circuits.search_field import SearchField
from ..circuits.sieves import SEARCH_METHODS
from ..engine import Options, Plan, Request, Session, planned, settled
from ..errors import InputError, brief, whole_number
from ..graphs.graph import Graph, as_graph
from ..tensors.decompositions.decomposition import Decomposition
from ..tensors.tripartition.layout import Layout
from .backtracking import Unsettled, search, searching, steps_beside
from .cycle_sieve import CycleSieve

_PRODUCT_SECONDS = 1e-9


@planned
def find_cycle(
    graph: Any,
    k: int,
    *,
    directed: bool | None = None,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    layout: Layout | None = None,
    **options: Unpack[Options],
) -> Plan[list[Any] | None]:
    """A cycle of at least k vertices in an undirected bipartite graph, or None.

    The first vertex is not repeated at the end. The rest is as in `find_path`.

    >>> square = [(0, 1), (1, 2), (2, 3), (3, 0)]
    >>> sorted(find_cycle(square, 4)), find_cycle(square, 5)
    ([0, 1, 2, 3], None)
    """
    whole, k = as_graph(graph, directed), whole_number(k, "k")
    method, cut = resolve_method(method, decomposition, layout, SEARCH_METHODS)
    if whole.is_directed:
        raise InputError("the graph is directed, but long cycles are sought in undirected graphs")
    if len(whole) and (whole.sides() < 0).any():
        _refuse_odd_cycle(whole)
    request = Request(f"finding a cycle of k = {k} vertices or more", options)
    sieve = CycleSieve(SearchField(request), max(2, -(-k // 2)), cut)
    if 2 * sieve.rank > len(whole):
        step = settled(None)
    elif method == "auto":
        action = partial(_by_any_means, sieve=sieve, whole=whole)
        step = searching(action, len(whole.tails), f"the sieve over 2^{sieve.rank} points")
    else:
        step = sieve.finding(request, whole)
    step = step.then(lambda cycle: whole.checked(cycle, 2 * sieve.rank, is_cycle=True))
    return Plan(request, step, (whole.identity, method, cut and cut.identity), is_shardable=False)


def _refuse_odd_cycle(graph: Graph) -> NoReturn:
    import networkx

    tree = networkx.bfs_tree(graph.as_networkx(), root := int(np.argmin(graph.sides())))
    depths = networkx.shortest_path_length(tree, root)
    u, v = next((u, v) for u in depths for v in graph.neighbours[u] if depths[u] == depths[v])
    cycle = graph.named(networkx.shortest_path(tree.to_undirected(), u, v)) or []
    shown = ", ".join(map(brief, cycle[:30])) + ", ..." * (len(cycle) > 30)
    raise InputError(
        f"the graph is not bipartite: it has the odd cycle {shown}; the sieve for long cycles "
        "holds for bipartite graphs only"
    )


def _by_any_means(session: Session, sieve: CycleSieve, whole: Graph) -> list[int] | None:
    import networkx

    k, unsettled = 2 * sieve.rank, []
    for block in networkx.biconnected_components(whole.as_networkx()):
        session.keep_time()
        if len(block) < k or (part := whole.induced(block)).most_disjoint_arcs(session) < k:
            continue
        seconds = 2.0 ** min(sieve.rank, 100) * len(part) ** 4 * _PRODUCT_SECONDS
        try:
            if cycle := search(
                session, part, k, True, steps_beside(session, seconds, len(part.tails))
            ):
                return part.named(cycle)
        except Unsettled:
            unsettled.append(part)
    for part in sorted(unsettled, key=len):
        if cycle := session.follow(sieve.finding(session, part)):
            return part.named(cycle)
    return None
