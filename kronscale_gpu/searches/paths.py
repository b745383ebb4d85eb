"""Paths of k vertices (Lemma 6.8), and longest ones."""

from typing import Any, Unpack

import numpy as np

from ..circuits.cut import resolve_method
from ..circuits.extraction import Sieve
from ..circuits.search_field import SearchField
from ..engine import Options, Plan, Request, Step, planned, settled
from ..errors import InputError, brief, whole_number
from ..graphs.graph import Graph, as_graph
from ..graphs.labels import labels_in_order
from ..tensors.decompositions.decomposition import Decomposition
from ..tensors.tripartition.layout import Layout
from . import longest
from .path_sieve import PathSieve, model_seconds


@planned
def find_path(
    graph: Any,
    k: int | None = None,
    *,
    ends: tuple[Any, Any] | None = None,
    directed: bool | None = None,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    layout: Layout | None = None,
    **options: Unpack[Options],
) -> Plan[list[Any] | None]:
    """Find a simple path of k vertices, or a longest one.

    Parameters
    ----------
    graph : networkx graph, edge list, dict of neighbours or sparse adjacency matrix
        Loops and repeated edges are ignored.
    k : int, optional
        The number of vertices. Without it a longest path is found.
    ends : pair of vertices, optional
        The path leads from the first to the second, and has at least k vertices.
    directed : bool, optional
        Whether the edges are arcs. A networkx graph knows that, and other input is undirected by
        default. An adjacency matrix that is not symmetric needs this keyword.
    method : {"auto", "backtracking", "assignment", "treewidth", "sieve", "tensor"}
        "backtracking" is an exhaustive search, "assignment" a branch and bound that suits directed
        graphs, and "treewidth" a table over a tree decomposition. "auto" gives these turns, and
        falls back on the paper's "sieve". "tensor" takes that sieve through P_n.
    decomposition : Decomposition, optional
        This selects "tensor", by the scaled route. It must hold in characteristic 2, as
        `Decomposition.ryser` does.
    layout : Layout, optional
        The blocks of the scaled route. By default the cheapest are taken.

    Returns
    -------
    list or None
        The vertices of a checked path, in order. None is wrong with probability below 2^-40.

    Examples
    --------
    >>> find_path([("a", "b"), ("b", "c"), ("d", "c")], 3, directed=True)
    ['a', 'b', 'c']
    """
    whole, k = as_graph(graph, directed), None if k is None else whole_number(k, "k")
    method, cut = resolve_method(method, decomposition, layout, longest.METHODS)
    wanted = "a longest path" if k is None else f"a path of k = {k} vertices"
    request = Request(f"finding {wanted}", options)
    sieve = PathSieve(SearchField(request), cut or Sieve())
    least, enough = (2, len(whole)) if k is None else (k, k)
    if ends is not None:
        step = _between(request, whole, ends, max(least, 2), max(enough, 2), method)
    elif enough > len(whole) or enough < 2:
        step = settled(None if enough > len(whole) else range(enough))
    else:
        by_sieve = longest.Sieve(sieve.plan_witness, model_seconds)
        step = longest.plan_witness(request, whole, False, least, enough, method, by_sieve)
        step = step.then(lambda path: path[:k] if path else [0] if k is None else None)
    identity = whole.identity, method, sieve.extraction.identity
    return Plan(
        request, step.then(lambda path: whole.checked(path, k or 0)), identity, is_shardable=False
    )


def _between(
    request: Request, graph: Graph, ends: Any, least: int, enough: int, method: str
) -> Step:
    """Reduce an s-t path to a cycle: join t to s through n new vertices, which long cycles must
    use.
    """
    pair, count = labels_in_order(ends, "ends", 2), len(graph)
    numbers = {label: number for number, label in enumerate(graph.labels)}
    if not pair or pair[0] == pair[1] or not all(end in numbers for end in pair):
        raise InputError(f"ends={brief(ends)}, but it must be two different vertices of the graph")
    if method in ("sieve", "tensor"):
        raise InputError(f'method="{method}" takes no ends=; choose another method')
    first, last = (numbers[end] for end in pair)
    back = [last, *range(count, 2 * count), first]
    tails, heads = np.append(graph.tails, back[:-1]), np.append(graph.heads, back[1:])
    closed = Graph.of(range(2 * count), tails, heads, graph.is_directed)

    def opened(cycle: list[int] | None) -> list[int] | None:
        if not cycle:
            return None
        cycle = cycle[cycle.index(first) :] + cycle[: cycle.index(first)]
        if cycle[1] >= count:
            cycle = [first, *cycle[:0:-1]]
        return cycle[:-count]

    no_sieve = longest.Sieve(lambda *_: settled(None), lambda *_: np.inf)
    return longest.plan_witness(
        request, closed, True, count + least, count + enough, method, no_sieve
    ).then(opened)
