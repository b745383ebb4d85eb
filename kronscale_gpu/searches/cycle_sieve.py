"""The sieve for long cycles in a bipartite graph (Lemma 6.11, corrected).

Let M be the identity plus the symmetric matrix of edge variables. In characteristic 2, entry (s, t)
of its adjugate sums the paths from s to t, times squares. An edge's column stands for its end on
one side, so the odd sieve of rank k/2 keeps just the paths that are long enough.
"""

from collections.abc import Callable

import numpy as np

from ..circuits.cut import Cut
from ..circuits.determinants import determinant
from ..circuits.program import Program
from ..circuits.search_field import SearchField
from ..circuits.sieves import circuit_sieve
from ..circuits.tape import ONE, Tape
from ..engine import CappedStep, JobStep, Request, Session, Step, settled
from ..graphs.graph import Graph, cycle_through
from ..jobs.determinant.job import DeterminantJob
from ..rings import Array, BinaryField, Poll


class CycleSieve:
    def __init__(self, field: SearchField, rank: int, cut: Cut | None) -> None:
        self.rank, self._cut, self._field = rank, cut, field

    def plan_witness(self, request: Request, graph: Graph) -> Step:
        oriented = graph.edges
        is_reversed = graph.sides()[oriented[:, 0]] == 1
        oriented[is_reversed] = oriented[is_reversed, ::-1]
        first = self._useful(request, oriented)

        def action(session: Session) -> list[int] | None:
            def useful(edges: Array) -> Array:
                return session.follow(self._useful(session, edges))

            edges = session.run(first)
            while len(edges):
                edges = _without_leaves(_minimal(edges, useful), session.keep_time)
                while (
                    len(edges) and np.bincount(edges.ravel()).max() == 2
                ):  # else a miss left spares
                    if len(cycle := cycle_through(edges.tolist())) >= 2 * self.rank:
                        return cycle
                    edges = edges[~np.isin(edges[:, 0], cycle)]
                edges = useful(edges)
            return None

        return CappedStep(
            "deciding whether there is a cycle",
            action,
            [first],
            fallback="smaller sieves, which trace the cycle",
            method="tensor" if self._cut else "sieve",
        )

    def _useful(self, request: Request, edges: Array) -> Step:
        """Return a step that keeps at least the edges on long cycles, and none if there is no such
        cycle.
        """
        edges = _without_leaves(edges, request.keep_time)
        vertices, ends = np.unique(edges, return_inverse=True)
        if len(vertices) < 2 * self.rank:
            return settled(edges[:0])
        (s, t), order, field = ends.reshape(-1, 2).T, len(vertices), self._field
        if self._cut:
            self._cut.require_feasible(request, field.ring, self.rank)
            request.require_bytes(200 * order**2 * (order + 4 * len(edges)) * self.rank)
            program = _paths_program(order, s, t, request.keep_time)
            sieve = circuit_sieve(request, field, self._cut, program, self.rank, True)
        else:
            sieve = self._adjugate(order, s, t)

        def action(session: Session) -> Array:
            columns = field.draw(session, order, self.rank)[s]
            forms = field.ring.mul(columns, field.draw(session, len(edges), 1))
            if not self._cut:
                return edges[session.run(sieve, forms) != 0]
            return (
                edges if session.run(sieve, forms, field.draw(session, len(edges))) else edges[:0]
            )

        return Step("random forms", action, [sieve])

    def _adjugate(self, order: int, s: Array, t: Array) -> Step:
        """Return the step that sieves the adjugate: z^rank times a polynomial of degree below order
        - rank.
        """
        ring, rank = self._field.ring, self.rank
        sizes = DeterminantJob(
            ring=ring, items=order - rank, order=order, variables=rank, places=s * order + t
        )
        points = JobStep(sizes)

        def action(session: Session, forms: Array) -> Array:
            steps, base = ring.zeros((rank, order, order)), np.eye(order, dtype=ring.dtype)
            steps[:, s, t] = steps[:, t, s] = forms.T
            scales = np.arange(1, sizes.items + 1, dtype=ring.dtype)
            while True:
                base[s, t] = base[t, s] = self._field.draw(session, len(s))
                job = sizes.bind(base=base.ravel(), steps=steps.reshape(rank, -1), scales=scales)
                sums = session.execute(points, job)
                if not sums[:, -1].any():  # no matrix was singular
                    weights = _lowest_term(ring, scales, rank)
                    return ring.sum(ring.mul(sums[:, :-1], weights[:, None]), 0)

        held_bytes = 8 * (rank + 1) * order**2
        return Step("the adjugate", action, [points], seconds=3e-4 * order, held_bytes=held_bytes)


def _without_leaves(edges: Array, poll: Poll) -> Array:
    while (is_leaf := (np.bincount(edges.ravel())[edges] == 1).any(1)).any():
        poll()
        edges = edges[~is_leaf]
    return edges


def _lowest_term(ring: BinaryField, points: Array, power: int) -> Array:
    """Return Lagrange's weights for Q(0), up to one factor, from the values of z^power Q(z)."""
    gaps = points[:, None] ^ points
    gaps[np.diag_indices(len(points))] = points
    return ring.inverse(ring.product(np.hstack([gaps, points[:, None].repeat(power, 1)])))


def _paths_program(order: int, s: Array, t: Array, poll: Poll) -> Program:
    """Build the sum of the adjugate's entries at the edges, as e's coefficient in det(M + eE)."""
    tape = Tape()
    entries, marks = np.eye(order, dtype=int) * ONE, np.zeros((order, order), int)
    entries[s, t] = entries[t, s] = [tape.variable(edge) for edge in range(len(s))]
    marks[t, s] = ONE
    return Program(tape, [determinant(tape, entries, poll, marks)])


def _minimal(items: Array, useful: Callable[[Array], Array]) -> Array:
    """Delete blocks of edges, halving those that are needed, until only cycles remain."""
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
