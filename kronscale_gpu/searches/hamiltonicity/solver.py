"""`hamiltonian_cycle`: reductions, cheap answers, and the choice of engine."""

import os
from contextlib import suppress
from functools import partial
from typing import Any, Unpack

import numpy as np

from ...engine import CappedStep, Options, Plan, Request, Session, Step, planned, settled
from ...engine.tables import allows_tables, require_tables, run_table
from ...errors import BudgetError, one_of
from ...formats.tree_decompositions import read_tree_decomposition
from ...graphs.graph import Graph, as_graph, cycle_through
from ...graphs.tree_decompositions import elimination_order
from ...tensors.connectivity.evaluate import MOST_SCALED
from ..backtracking import Unsettled, search, searching, steps_beside
from .algebraic import Programme
from .orders import best_walk
from .walk import MOST_SLOTS, Walk

METHODS = ("auto", "treewidth", "fingerprint", "tensor")
_ENTRY_SECONDS = {"treewidth": 5e-8, "fingerprint": 3e-6, "tensor": 1e-3}


@planned
def hamiltonian_cycle(
    graph: Any,
    tree_decomposition: Any = None,
    *,
    directed: bool | None = None,
    method: str = "auto",
    **options: Unpack[Options],
) -> Plan[list[Any] | None]:
    """A checked cycle through every vertex, without the first again, or None.

    "treewidth" is deterministic. "fingerprint" is the paper's algebraic programme, whose None is
    wrong with probability below 2^-40, and "tensor" takes its joins through the scaling of H_q.
    "auto" first tries cheap refutations and a short search.

    A tree decomposition is a networkx tree of bags, or the path of a PACE .td file. Loops and
    repeated edges are ignored, so a cycle has at least three vertices, or two opposite arcs.

    >>> hamiltonian_cycle([("a", "b"), ("b", "c"), ("c", "a")], directed=True)
    ['a', 'b', 'c']
    """
    whole, method = as_graph(graph, directed), one_of(method, "method", METHODS)
    if isinstance(tree_decomposition, str | os.PathLike):
        tree_decomposition = read_tree_decomposition(tree_decomposition)
    order = None if tree_decomposition is None else elimination_order(whole, tree_decomposition)
    request = Request(f"the Hamiltonian cycle on {len(whole):,} vertices", options)
    if method == "treewidth":
        require_tables(request, method)

    def checked(cycle: list[int] | None) -> list[Any] | None:
        if cycle:
            cycle = cycle[cycle.index(0) :] + cycle[: cycle.index(0)]
        return whole.checked(cycle, len(whole), is_cycle=True)

    if _is_plainly_hopeless(whole):
        step = settled(None)
    elif method == "auto":
        action = partial(_by_any_means, whole=whole, order=order)
        step = searching(action, 3 * len(whole.tails), "a table on a tree decomposition")
    else:
        step = _table(request, whole, _walk(request, whole, order, method), method)
    return Plan(request, step.then(checked))


def _is_plainly_hopeless(graph: Graph) -> bool:
    """The walk needs a connected graph, with two edges at every vertex."""
    least = 1 if graph.is_directed else 2
    if len(graph) <= least or min(map(len, graph.neighbours)) < least:
        return True
    return bool(graph.components("strong").any())


def _by_any_means(session: Session, whole: Graph, order: list[int] | None) -> list[int] | None:
    count, arcs = len(whole), len(whole.tails)
    if whole.most_disjoint_arcs(session) < count or _has_cut_vertex(whole):
        return None
    with suppress(Unsettled):
        return search(session, whole, count, True, steps_beside(session, 0.2, 3 * arcs))
    method = "treewidth" if allows_tables(session) else "fingerprint"
    walk = _walk(session, whole, order, method)
    if (seconds := walk.cost * _ENTRY_SECONDS[method]) > 1:
        with suppress(Unsettled):
            return search(session, whole, count, True, steps_beside(session, seconds, arcs))
    return session.follow(_table(session, whole, walk, method))


def _walk(request: Request, whole: Graph, order: list[int] | None, method: str) -> Walk:
    graph = _undirected(whole)
    if order and whole.is_directed:
        order = [3 * vertex + part for vertex in order for part in range(3)]
    return Walk(graph, order) if order else best_walk(request, graph, _ENTRY_SECONDS[method])


def _table(request: Request, whole: Graph, walk: Walk, method: str) -> Step:
    width = walk.slots - 1
    most = (MOST_SCALED if method == "tensor" else MOST_SLOTS) - 1
    if width > most:
        raise BudgetError(
            f"{request.label} has a decomposition of width {width}"
            f"{' or more' * (width >= MOST_SLOTS)}, "
            f'but method="{method}" takes width up to {most}; pass a narrower tree_decomposition'
        )
    advice = f"its decomposition has width {width}; pass a narrower one, or "

    def action(session: Session) -> list[int] | None:
        steps, edges = walk.steps()
        if method == "treewidth":
            is_used = np.zeros(len(edges), bool)
            fields = {"slots": walk.slots, "steps": np.array(steps, np.uint64), "is_used": is_used}
            run_table(session, "treewidth", fields, advice=advice)
            used = np.flatnonzero(is_used).tolist()
        else:
            used = Programme(session, method == "tensor", advice).cycle_edges(steps, len(edges))
        if not used:
            return None
        cycle = cycle_through([edges[number] for number in used])
        return _directed(cycle) if whole.is_directed else cycle

    return CappedStep(
        f"a table on a decomposition of width {width}",
        action,
        seconds=walk.cost * _ENTRY_SECONDS[method],
        states=walk.cost,
        method=method,
        backend="native" if method == "treewidth" else None,
    )


def _has_cut_vertex(graph: Graph) -> bool:
    import networkx

    underlying = Graph.of(graph.labels, graph.tails, graph.heads)
    return next(networkx.articulation_points(underlying.as_networkx()), None) is not None


def _undirected(graph: Graph) -> Graph:
    """A vertex v of a directed graph becomes the path 3v (in), 3v + 1, 3v + 2 (out)."""
    if not graph.is_directed:
        return graph
    middles = 3 * np.arange(len(graph)) + 1
    tails = np.concatenate([middles, middles, 3 * graph.tails + 2])
    heads = np.concatenate([middles - 1, middles + 1, 3 * graph.heads])
    return Graph.of(range(3 * len(graph)), tails, heads)


def _directed(cycle: list[int]) -> list[int]:
    is_forward = cycle[cycle.index(1) - 1] == 0
    return [vertex // 3 for vertex in cycle[:: 1 if is_forward else -1] if vertex % 3 == 1]
