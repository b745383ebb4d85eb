"""Cycles of at least k vertices, and longest ones."""

from functools import cache
from typing import Any, NoReturn, Unpack

import numpy as np

from ..circuits.cut import resolve_method
from ..circuits.search_field import SearchField
from ..engine import Options, Plan, Request, Step, planned, settled
from ..errors import InputError, brief, whole_number
from ..graphs.graph import Graph, as_graph
from ..tensors.decompositions.decomposition import Decomposition
from ..tensors.tripartition.layout import Layout
from . import longest
from .cycle_sieve import CycleSieve

_PRODUCT_SECONDS = 1e-9


@planned
def find_cycle(
    graph: Any,
    k: int | None = None,
    *,
    directed: bool | None = None,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    layout: Layout | None = None,
    **options: Unpack[Options],
) -> Plan[list[Any] | None]:
    """Find a simple cycle of at least k vertices, or a longest one.

    Parameters
    ----------
    graph : networkx graph, edge list, dict of neighbours or sparse adjacency matrix
        Loops and repeated edges are ignored.
    k : int, optional
        The least number of vertices. Without it a longest cycle is found.
    directed : bool, optional
        Whether the edges are arcs. A networkx graph knows that, and other input is undirected by
        default. An adjacency matrix that is not symmetric needs this keyword.
    method : {"auto", "backtracking", "assignment", "treewidth", "sieve", "tensor"}
        These are the methods of `find_path`, but "sieve" and "tensor" need an undirected bipartite
        graph.
    decomposition : Decomposition, optional
        This selects "tensor", by the scaled route. It must hold in characteristic 2, as
        `Decomposition.ryser` does.
    layout : Layout, optional
        The blocks of the scaled route. By default the cheapest are taken.

    Returns
    -------
    list or None
        The vertices of a checked cycle, in order, without the first one again. None is wrong with
        probability below 2^-40.

    Examples
    --------
    >>> square = [(0, 1), (1, 2), (2, 3), (3, 0)]
    >>> sorted(find_cycle(square, 4)), find_cycle(square, 5)
    ([0, 1, 2, 3], None)
    """
    whole, k = as_graph(graph, directed), None if k is None else whole_number(k, "k")
    method, cut = resolve_method(method, decomposition, layout, longest.METHODS)
    is_bipartite = cache(
        lambda candidate: not candidate.is_directed and (candidate.sides() >= 0).all()
    )
    if method in ("sieve", "tensor") and len(whole) and not is_bipartite(whole):
        _refuse_odd_cycle(whole)
    wanted = "a longest cycle" if k is None else f"a cycle of k = {k} vertices or more"
    request = Request(f"finding {wanted}", options)
    field, least = SearchField(request), max(k or 0, 2 if whole.is_directed else 3)

    def plan_witness(call: Request, part: Graph, size: int) -> Step:
        sieve = CycleSieve(field, -(-size // 2), cut)
        return sieve.plan_witness(call, part) if 2 * sieve.rank <= len(part) else settled(None)

    def seconds(part: Graph, size: int) -> float:
        points = 2.0 ** min(-(-size // 2), 800) if is_bipartite(part) else np.inf
        return points * len(part) ** 4 * _PRODUCT_SECONDS

    step = settled(None)
    if least <= len(whole):
        enough, sieve = len(whole) if k is None else least, longest.Sieve(plan_witness, seconds)
        step = longest.plan_witness(request, whole, True, least, enough, method, sieve)
    step = step.then(lambda cycle: whole.checked(cycle, least, is_cycle=True))
    return Plan(request, step, (whole.identity, method, cut and cut.identity), is_shardable=False)


def _refuse_odd_cycle(graph: Graph) -> NoReturn:
    import networkx

    if graph.is_directed:
        raise InputError(
            'the graph is directed, but the sieve needs an undirected one; take method="auto"'
        )
    tree = networkx.bfs_tree(graph.as_networkx(), root := int(np.argmin(graph.sides())))
    depths = networkx.shortest_path_length(tree, root)
    u, v = next((u, v) for u in depths for v in graph.neighbours[u] if depths[u] == depths[v])
    cycle = graph.named(networkx.shortest_path(tree.to_undirected(), u, v)) or []
    shown = ", ".join(map(brief, cycle[:30])) + (", ..." if len(cycle) > 30 else "")
    raise InputError(
        f"the graph is not bipartite: it has the odd cycle {shown}; the sieve for long cycles "
        'holds for bipartite graphs only, where method="auto" takes any'
    )
