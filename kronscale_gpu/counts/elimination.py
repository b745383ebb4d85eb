"""Characteristic 2 has no signs, so a permanent is a determinant and a hafnian is a Pfaffian."""

from collections.abc import Sequence

import numpy as np

from ..engine import JobStep, Request, Result, Session, Step
from ..jobs.elimination.job import EliminationJob
from ..rings import Array, BinaryField, Modular, Ring
from .hafnian.problem import Hafnians
from .method import Method, model_seconds
from .permanent.problem import Permanents
from .problem import Problem

_MOST_ORDER = 20_000  # of the graph, whose dense matrix then takes 3 GB


class Elimination(Method):
    problem: Permanents | Hafnians

    @classmethod
    def if_applicable(cls, ring: Ring, problem: Problem) -> "Elimination | None":
        is_field = isinstance(ring, BinaryField) or (
            isinstance(ring, Modular) and ring.modulus == 2
        )
        if not (is_field and isinstance(problem, Permanents | Hafnians)):
            return None
        method = cls(problem)
        return method if method._job(ring).order <= _MOST_ORDER else None

    def _job(self, ring: Ring) -> EliminationJob:
        problem = self.problem
        if isinstance(problem, Hafnians):
            pairs = problem.variables
        else:
            pairs = (problem.degree + problem.width + 1) // 2
        return EliminationJob(ring=ring, items=problem.items, order=2 * pairs)

    def model_seconds(self, ring: Ring) -> float:
        return model_seconds(self._job(ring))

    def step(self, request: Request, rings: Sequence[Ring]) -> Step:
        (ring,) = rings
        pivots = JobStep(job := self._job(ring))

        def action(session: Session) -> list[Result]:
            graphs, loops = self._graphs(ring)
            if len(graphs[0]) % 2:  # One more vertex has a loop alone.
                graphs = np.pad(graphs, [(0, 0), (0, 1), (0, 1)])
                loops = np.pad(loops, [(0, 0), (0, 1)], constant_values=1)
            entries = np.hstack([loops, graphs[:, np.tri(job.order, k=-1, dtype=bool)]])
            return [
                Result(
                    session.execute(pivots, job.bind(entries=np.ascontiguousarray(entries)))[:, 0]
                )
            ]

        cells = job.items * job.order**2
        return Step(
            "elimination in characteristic 2",
            action,
            [pivots],
            seconds=1e-8 * cells,
            held_bytes=24 * cells,
            method="elimination",
        )

    def _graphs(self, ring: Ring) -> tuple[Array, Array]:
        """Return the matrices and the loops whose loop hafnians are wanted."""
        problem = self.problem
        if isinstance(problem, Hafnians):
            graphs, has_loops = ring.encode(problem.expanded()), problem.loop
        else:
            graphs, has_loops = problem.as_graphs(ring.encode(problem.matrix.dense()), 1), True
        return graphs, graphs.diagonal(0, 1, 2) if has_loops else ring.zeros(graphs.shape[:2])
