"""`hamiltonian_cycle`: reductions, cheap answers, and the choice of engine."""

import math
import os
from functools import partial
from typing import Any, Unpack

import numpy as np

from ...engine import CappedStep, Options, Plan, Request, Session, Step, planned, settled
from ...engine.portfolio import Portfolio, Strategy, no_method_fits
from ...engine.tables import allows_tables, require_tables, run_table
from ...errors import one_of
from ...formats.tree_decompositions import read_tree_decomposition
from ...graphs.graph import Graph, as_graph
from ...graphs.tree_decompositions import elimination_order
from ...tensors.connectivity.evaluate import MOST_SCALED
from ..choosing import NAMED, settle, strategies_for
from ..effort import search_step
from ..state import SearchState
from ..treewidth.table import ENTRY_SECONDS, Table, advice_on, require_width
from ..treewidth.walk import MOST_SLOTS, Walk
from .algebraic import Programme

METHODS = ("auto", "branching", "treewidth", "fingerprint", "tensor")
_ENTRY_SECONDS = {"treewidth": ENTRY_SECONDS, "fingerprint": 3e-6, "tensor": 1e-3}
_CUT_SECONDS = 1e-6  # an arc


@planned
def hamiltonian_cycle(
    graph: Any,
    tree_decomposition: Any = None,
    *,
    directed: bool | None = None,
    method: str = "auto",
    **options: Unpack[Options],
) -> Plan[list[Any] | None]:
    """Find a cycle through every vertex.

    Parameters
    ----------
    graph : networkx graph, edge list, dict of neighbours or sparse adjacency matrix
        Loops and repeated edges are ignored.
    tree_decomposition : networkx tree or path, optional
        A tree whose nodes are bags or carry the attribute "bag", or a PACE .td file. By default the
        cheapest of several heuristic ones is taken.
    directed : bool, optional
        Whether the edges are arcs. A networkx graph knows that, and other input is undirected by
        default. An adjacency matrix that is not symmetric needs this keyword.
    method : {"auto", "branching", "treewidth", "fingerprint", "tensor"}
        "branching" searches, and "treewidth" fills a table. "auto" tries cheap refutations, and
        then those two in turns. "fingerprint" is the paper's algebraic programme, and "tensor"
        takes its joins through the scaling of H_q.

    Returns
    -------
    list or None
        The vertices of a checked cycle, without the first one again. A cycle has at least three
        vertices, or two opposite arcs. The paper's methods give a wrong None with probability below
        2^-40, and the others never do.

    Examples
    --------
    >>> hamiltonian_cycle([("a", "b"), ("b", "c"), ("c", "a")], directed=True)
    ['a', 'b', 'c']
    """
    whole, method = as_graph(graph, directed), one_of(method, "method", METHODS)
    if isinstance(tree_decomposition, str | os.PathLike):
        tree_decomposition = read_tree_decomposition(tree_decomposition)
    order = None if tree_decomposition is None else elimination_order(whole, tree_decomposition)
    request = Request(f"the Hamiltonian cycle on {len(whole):,} vertices", options)
    if order and whole.is_directed:
        order = [3 * vertex + part for vertex in order for part in range(3)]
    if method in ("branching", "treewidth"):
        require_tables(request, method)

    def checked(cycle: list[int] | None) -> list[Any] | None:
        if cycle:
            cycle = cycle[cycle.index(0) :] + cycle[: cycle.index(0)]
        return whole.checked(cycle, len(whole), is_cycle=True)

    if _is_plainly_hopeless(whole):
        step = settled(None)
    elif method in ("auto", "branching"):
        action = partial(_by_searches, whole=whole, order=order, method=method)
        step = search_step(
            action, 3 * len(whole.tails), METHODS[1:3], "a table on a tree decomposition", method
        )
    else:
        step = _table(request, whole, _walk(request, whole, order, method), method)
    return Plan(request, step.then(checked))


def _is_plainly_hopeless(graph: Graph) -> bool:
    """Say whether the graph is disconnected, or has a vertex with too few edges."""
    least = 1 if graph.is_directed else 2
    if len(graph) <= least or min(map(len, graph.neighbours)) < least:
        return True
    return bool(graph.components("strong").any())


def _state(whole: Graph) -> SearchState:
    return SearchState(whole, True, len(whole), len(whole))


def _by_searches(
    session: Session, whole: Graph, order: list[int] | None, method: str
) -> list[int] | None:
    state = _state(whole)
    methods = [*strategies_for(session, state, order), ("bounds", _by_cut_vertices)]
    if method != "auto":
        settle(session, state, NAMED[method], None)
    elif allows_tables(session):
        settle(session, state, methods, lambda: math.inf)
    else:
        settle(session, state, methods, lambda: 1.0)
        if not state.is_settled:
            walk = _walk(session, whole, order, "fingerprint")
            settle(session, state, methods, lambda: walk.cost * _ENTRY_SECONDS["fingerprint"])
        if not state.is_settled:
            return session.follow(_table(session, whole, walk, "fingerprint"))
    if not state.is_settled:
        raise no_method_fits(session, math.inf, "branching")
    return state.incumbent or None


def _by_cut_vertices(portfolio: Portfolio, state: SearchState) -> Strategy:
    yield from portfolio.waiting(_CUT_SECONDS * len(state.graph.tails) + 0.01)
    import networkx

    underlying = Graph.of(state.graph.labels, state.graph.tails, state.graph.heads)
    if next(networkx.articulation_points(underlying.as_networkx()), None) is not None:
        state.tighten_bound(0)


def _walk(request: Request, whole: Graph, order: list[int] | None, method: str) -> Walk:
    table = Table(_state(whole))
    return table.along(order) if order else table.best_walk(request, _ENTRY_SECONDS[method])


def _table(request: Request, whole: Graph, walk: Walk, method: str) -> Step:
    require_width(request, walk, method, MOST_SCALED if method == "tensor" else MOST_SLOTS)

    def action(session: Session) -> list[int] | None:
        table = Table(state := _state(whole))
        if method == "treewidth":
            run_table(session, "treewidth", fields := table.fields(walk), advice=advice_on(walk))
            table.conclude(walk, np.flatnonzero(fields["is_used"]).tolist())
        else:
            programme = Programme(session, method == "tensor", advice_on(walk))
            (steps, edges) = walk.steps
            table.conclude(walk, programme.cycle_edges(steps, len(edges)))
        return state.incumbent or None

    return CappedStep(
        f"a table on a decomposition of width {walk.slots - 1}",
        action,
        seconds=walk.cost * _ENTRY_SECONDS[method],
        states=walk.cost,
        method=method,
        backend="native" if method == "treewidth" else None,
    )
