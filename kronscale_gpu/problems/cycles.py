"""Cycles of at least k vertices in a bipartite graph (Lemma 6.11, corrected).

Let M be the identity plus the symmetric matrix of edge variables. In characteristic 2, entry (s, t)
of its adjugate sums the paths from s to t, times squares. An edge's column stands for its end on
one side, so the odd sieve of rank k/2 keeps just the paths that are long enough.
"""

from collections.abc import Callable
from typing import Any, NoReturn, Unpack

import numpy as np

from ..backends.sieve_jobs import DeterminantJob
from ..circuits.cut import Cut, resolve_method
from ..circuits.determinants import determinant
from ..circuits.program import Program
from ..circuits.search_field import SearchField
from ..circuits.sieves import SEARCH_METHODS, circuit_sieve
from ..circuits.tape import ONE, Tape
from ..engine import Options, Run
from ..errors import InputError, brief, whole_number
from ..rings import Array, BinaryField
from ..tensors.decomposition import Decomposition
from .graphs import Graph, as_graph, cycle_through
from .search import Unsettled, search, steps_beside

_PRODUCT_SECONDS = 1e-9


def find_cycle(
    graph: Any,
    k: int,
    *,
    directed: bool | None = None,
    method: str = "auto",
    decomposition: Decomposition | None = None,
    **options: Unpack[Options],
) -> list[Any] | None:
    """A cycle of at least k vertices in an undirected bipartite graph, or None.

    The first vertex is not repeated at the end. The rest is as in `find_path`.

    >>> square = [(0, 1), (1, 2), (2, 3), (3, 0)]
    >>> sorted(find_cycle(square, 4)), find_cycle(square, 5)
    ([0, 1, 2, 3], None)
    """
    whole, k = as_graph(graph, directed), whole_number(k, "k")
    method = resolve_method(method, decomposition, SEARCH_METHODS)
    if whole.is_directed:
        raise InputError("the graph is directed, but long cycles are sought in undirected graphs")
    if len(whole) and (whole.sides() < 0).any():
        _refuse_odd_cycle(whole)
    with Run(f"finding a cycle of k = {k} vertices or more", options) as run:
        sieve = _CycleSieve(
            run, max(2, -(-k // 2)), Cut(decomposition) if method == "tensor" else None
        )
        run.identify(whole.identity, method, sieve.cut and sieve.cut.identity, shardable=False)
        if 2 * sieve.rank > len(whole):
            return None
        cycle = _by_any_means(run, sieve, whole) if method == "auto" else sieve.find(whole)
        return whole.checked(cycle, 2 * sieve.rank, is_cycle=True)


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


def _by_any_means(run: Run, sieve: "_CycleSieve", whole: Graph) -> list[int] | None:
    import networkx

    run.note("search")
    k, unsettled = 2 * sieve.rank, []
    for block in networkx.biconnected_components(whole.as_networkx()):
        if len(block) < k or (part := whole.induced(block)).most_disjoint_arcs() < k:
            continue
        seconds = 2.0 ** min(sieve.rank, 100) * len(part) ** 4 * _PRODUCT_SECONDS
        try:
            if cycle := search(run, part, k, True, steps_beside(run, seconds, len(part.tails))):
                return part.named(cycle)
        except Unsettled:
            unsettled.append(part)
    for part in sorted(unsettled, key=len):
        if cycle := sieve.find(part):
            return part.named(cycle)
    return None


class _CycleSieve:
    def __init__(self, run: Run, rank: int, cut: Cut | None) -> None:
        self._run, self.rank, self.cut, self._field = run, rank, cut, SearchField(run)

    def find(self, graph: Graph) -> list[int] | None:
        self._run.note("tensor" if self.cut else "sieve")
        edges = graph.edges
        is_reversed = graph.sides()[edges[:, 0]] == 1
        edges[is_reversed] = edges[is_reversed, ::-1]
        while len(edges := self._useful(edges)):
            edges = _without_leaves(_minimal(edges, self._useful))
            while len(edges) and np.bincount(edges.ravel()).max() == 2:  # else a miss left spares
                if len(cycle := cycle_through(edges.tolist())) >= 2 * self.rank:
                    return cycle
                edges = edges[~np.isin(edges[:, 0], cycle)]
        return None

    def _useful(self, edges: Array) -> Array:
        """None of them if there is no long cycle, and else at least those on long cycles."""
        edges = _without_leaves(edges)
        vertices, ends = np.unique(edges, return_inverse=True)
        if len(vertices) < 2 * self.rank:
            return edges[:0]
        s, t = ends.reshape(-1, 2).T
        order, field = len(vertices), self._field
        if not self.cut:
            self._run.admit(self._job(order, s, t))
        forms = field.ring.mul(field.draw(order, self.rank)[s], field.draw(len(edges), 1))
        if not self.cut:
            return edges[self._adjugate(order, s, t, forms) != 0]
        self.cut.require_feasible(self._run, field.ring, self.rank)
        self._run.require_bytes(200 * order**2 * (order + 4 * len(edges)) * self.rank)
        sieve = circuit_sieve(
            self._run, field, self.cut, _paths_program(order, s, t), self.rank, True
        )
        return edges if sieve(forms, field.draw(len(edges))) else edges[:0]

    def _job(self, order: int, s: Array, t: Array) -> DeterminantJob:
        """The sieved adjugate is z^rank times a polynomial of degree below order - rank."""
        ring, items = self._field.ring, order - self.rank
        return DeterminantJob(
            ring=ring, items=items, order=order, variables=self.rank, places=s * order + t
        )

    def _adjugate(self, order: int, s: Array, t: Array, forms: Array) -> Array:
        ring, job = self._field.ring, self._job(order, s, t)
        steps, base = ring.zeros((self.rank, order, order)), np.eye(order, dtype=ring.dtype)
        steps[:, s, t] = steps[:, t, s] = forms.T
        scales = np.arange(1, job.items + 1, dtype=ring.dtype)
        while True:
            base[s, t] = base[t, s] = self._field.draw(len(s))
            bound = job.bind(base=base.ravel(), steps=steps.reshape(self.rank, -1), scales=scales)
            sums = self._run.execute(bound)
            if not sums[:, -1].any():  # no matrix was singular
                return ring.sum(
                    ring.mul(sums[:, :-1], _lowest_term(ring, scales, self.rank)[:, None]), 0
                )


def _without_leaves(edges: Array) -> Array:
    while (is_leaf := (np.bincount(edges.ravel())[edges] == 1).any(1)).any():
        edges = edges[~is_leaf]
    return edges


def _lowest_term(ring: BinaryField, points: Array, power: int) -> Array:
    """Lagrange's weights for Q(0), up to one factor, from the values of z^power Q(z)."""
    gaps = points[:, None] ^ points
    gaps[np.diag_indices(len(points))] = points
    return ring.inverse(ring.product(np.hstack([gaps, points[:, None].repeat(power, 1)])))


def _paths_program(order: int, s: Array, t: Array) -> Program:
    """The adjugate's entries at the edges, added up: the slope of det(M + eE) in e."""
    tape = Tape()
    entries, marks = np.eye(order, dtype=int) * ONE, np.zeros((order, order), int)
    entries[s, t] = entries[t, s] = [tape.variable(edge) for edge in range(len(s))]
    marks[t, s] = ONE
    return Program(tape, [determinant(tape, entries, marks)])


def _minimal(items: Array, useful: Callable[[Array], Array]) -> Array:
    """Deletes blocks of edges, halving those that it cannot, until only cycles remain."""
    keys = items[:, 0] * (scale := items.max() + 1) + items[:, 1]
    blocks = np.array_split(keys, 2)
    while blocks and np.bincount(items.ravel()).max() > 2:
        is_inside = np.isin(items @ [scale, 1], block := blocks.pop())
        if not is_inside.any():
            continue
        if len(rest := useful(items[~is_inside])):
            items = rest
        elif len(block) > 1:
            blocks += np.array_split(block, 2)
    return items
