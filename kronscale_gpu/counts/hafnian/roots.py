"""Float hafnians with many copies of few indices, by a sum over roots of unity."""

import math
from collections.abc import Sequence

import numpy as np

from ...engine import JobStep, Request, Result, Session, Step
from ...jobs import circles
from ...jobs.hafnian_roots.job import HafnianRootsJob
from ...rings import Array, Floats, Ring
from ..method import Method, model_seconds
from .problem import Hafnians


class HafnianRoots(Method):
    problem: Hafnians

    def __init__(self, problem: Hafnians) -> None:
        self.problem, self._order = problem, np.argsort(problem.repeats, kind="stable")
        copies = tuple(problem.repeats[self._order].tolist())
        self._job = HafnianRootsJob(ring=Floats(complex), items=problem.items, copies=copies)

    @classmethod
    def if_applicable(cls, problem: Hafnians) -> "HafnianRoots | None":
        repeats = problem.repeats
        if repeats.max() > circles.MOST_COPIES or len(repeats) > circles.MOST_INDICES:
            return None
        return None if circles.point_count(np.sort(repeats)) >> 62 else cls(problem)

    def model_seconds(self, ring: Ring) -> float:
        return model_seconds(self._job)

    def step(self, request: Request, rings: Sequence[Ring]) -> Step:
        (ring,), points = rings, JobStep(self._job)

        def action(session: Session) -> list[Result]:
            entries = self._entries(ring)
            sums = session.execute(points, self._job.bind(entries=entries))
            values = sums[:, 0] if ring.dtype.kind == "c" else sums[:, 0].real
            return [self._scaled(values, sums[:, 1].real, entries)]

        held_bytes = 64 * self.problem.items * len(self._order) ** 2
        return Step(
            "a sum over roots of unity", action, [points], held_bytes=held_bytes, method="roots"
        )

    def _entries(self, ring: Ring) -> Array:
        problem, (i, j) = self.problem, self._order[np.stack(np.tril_indices(len(self._order)))]
        lower = problem.matrix.dense().array[:, np.maximum(i, j), np.minimum(i, j)]
        loops = problem.loop_weights()[:, self._order] * problem.loop
        both = problem.numbers.with_array(np.hstack([loops, lower]))
        return ring.encode(both).astype(complex, order="C")

    def _scaled(self, values: Array, sizes: Array, entries: Array) -> Result:
        """Scale the sums, and estimate their errors.

        The terms' sizes miss what cancels inside them, so a term counts as at least that of the
        largest loop and the largest pair alone. An underflow costs 1e-307, which then grows.
        """
        copies, order, points = np.array(self._job.copies), self.problem.order, self._job.points
        radii, (i, j) = np.sqrt(copies), np.tril_indices(len(copies))
        with np.errstate(all="ignore"):
            loops, pairs = np.hsplit(abs(entries) * [*radii, *radii[i] * radii[j]], [len(copies)])
            least = np.maximum(
                _power_over_factorial(0.7 * loops.max(1), order),
                _power_over_factorial(0.25 * pairs.max(1), order // 2) * (order % 2 == 0),
            )
            reach = loops.sum(1) + np.sqrt(2 * order * pairs.sum(1))
            growth = np.minimum(np.exp(2 * reach), (1 + reach) ** order)
            errors = 2**-52 * math.sqrt(order) * (sizes / points + least) + 1e-300 * growth
        mantissas, exponents = np.frexp([circles.scale(repeats) for repeats in copies[:, None]])
        factor = mantissas.prod()
        return Result(values * (factor / points), errors * factor, int(exponents.sum()))


def _power_over_factorial(base: Array, power: int) -> Array:
    return np.exp(power * np.log(base) - math.lgamma(power + 1))
