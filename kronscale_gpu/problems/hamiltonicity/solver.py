"""`hamiltonian_cycle`: reductions, cheap answers, and the choice of engine."""

import os
from contextlib import suppress
from typing import Any, Unpack

import numpy as np

from ...engine import Options, Run
from ...engine.tables import allows_tables, require_tables, run_table
from ...errors import BudgetError, format_count, one_of
from ...formats.tree_decompositions import read_tree_decomposition
from ...tensors.connectivity import MOST_SCALED
from ..graphs import Graph, as_graph, cycle_through
from ..search import Unsettled, search, steps_beside
from .algebraic import Programme
from .orders import best_walk
from .tree_decompositions import elimination_order
from .walk import MOST_SLOTS, Walk

METHODS = ("auto", "treewidth", "fingerprint", "tensor")
_ENTRY_SECONDS = {"treewidth": 5e-8, "fingerprint": 3e-6, "tensor": 1e-3}


def hamiltonian_cycle(
    graph: Any,
    tree_decomposition: Any = None,
    *,
    directed: bool | None = None,
    method: str = "auto",
    **options: Unpack[Options],
) -> list[Any] | None:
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
    with Run(f"the Hamiltonian cycle on {len(whole):,} vertices", options) as run:
        if method == "treewidth":
            require_tables(run, method)
        cycle = None if _is_plainly_hopeless(whole) else _find(run, whole, order, method)
        if cycle:
            cycle = cycle[cycle.index(0) :] + cycle[: cycle.index(0)]
        return whole.checked(cycle, len(whole), is_cycle=True)


def _is_plainly_hopeless(graph: Graph) -> bool:
    """The walk needs a connected graph, with two edges at every vertex."""
    least = 1 if graph.is_directed else 2
    if len(graph) <= least or min(map(len, graph.neighbours)) < least:
        return True
    return bool(graph.components("strong").any())


def _find(run: Run, whole: Graph, order: list[int] | None, method: str) -> list[int] | None:
    is_auto, count = method == "auto", len(whole)
    if is_auto:
        run.note("search")
        if whole.most_disjoint_arcs() < count or _has_cut_vertex(whole):
            return None
        with suppress(Unsettled):
            return search(run, whole, count, True, steps_beside(run, 0.2, 3 * len(whole.tails)))
        method = "treewidth" if allows_tables(run) else "fingerprint"
    graph = _undirected(whole)
    if order and whole.is_directed:
        order = [3 * vertex + part for vertex in order for part in range(3)]
    walk = Walk(graph, order) if order else best_walk(run, graph, _ENTRY_SECONDS[method])
    seconds = walk.cost * _ENTRY_SECONDS[method]
    if is_auto and seconds > 1:
        with suppress(Unsettled):
            return search(run, whole, count, True, steps_beside(run, seconds, len(whole.tails)))
    run.note(method)
    width = walk.slots - 1
    most = (MOST_SCALED if method == "tensor" else MOST_SLOTS) - 1
    if width > most:
        raise BudgetError(
            f"{run.label} has a decomposition of width {width}"
            f"{' or more' * (width >= MOST_SLOTS)}, "
            f'but method="{method}" takes width up to {most}; pass a narrower tree_decomposition'
        )
    run.plan(seconds, width=str(width), entries=format_count(walk.cost))
    run.begin_work()
    steps, edges = walk.steps()
    advice = f"its decomposition has width {width}; pass a narrower one, or raise memory="
    if method == "treewidth":
        run.note(backend="native")
        is_used = np.zeros(len(edges), bool)
        fields = {"slots": walk.slots, "steps": np.array(steps, np.uint64), "is_used": is_used}
        run_table(run, "treewidth", fields, advice=advice)
        used = np.flatnonzero(is_used).tolist()
    else:
        used = Programme(run, method == "tensor", advice).cycle_edges(steps, len(edges))
    if not used:
        return None
    cycle = cycle_through([edges[number] for number in used])
    return _directed(cycle) if whole.is_directed else cycle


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
