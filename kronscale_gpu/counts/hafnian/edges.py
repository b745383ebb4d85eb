"""Float hafnians with a few copies of many indices, whose copies are paired into repeated edges.

After Bulmer and others (2022), but on roots of unity where they take signs. See docs/method.md.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...engine import JobStep, Request, Result, Session, Step
from ...jobs.hafnian_edges.job import MOST_COPIES, MOST_EDGES, HafnianEdgesJob
from ...rings import Array, Floats, Ring
from ...rings.floats import times_power_of_two
from ...rings.reproducible import add_up
from ..method import Method, model_seconds
from .problem import Hafnians

_TURN = 0.6 + 0.8j  # of the radii in a second sum, which differs from the first by its rounding
_BALANCING_ROUNDS, _BALANCING_SECONDS = 16, 3e-4


def paired(repeats: Sequence[int]) -> list[tuple[int, int, int]]:
    """Pair an even number of copies into few edges. Return each edge's copies and its two ends."""
    left, edges = [[copies, index] for index, copies in enumerate([*repeats, 0])], []
    while (left := sorted(left, reverse=True))[0][0]:
        first, second = left[:2]
        if first[0] > 2 * second[0]:
            copies, second = first[0] // 2, first
        else:
            copies = second[0]
        edges.append((copies, first[1], second[1]))
        first[0] -= copies
        second[0] -= copies
    return sorted(edges)


class HafnianEdges(Method):
    problem: Hafnians

    def __init__(self, problem: Hafnians) -> None:
        self.problem = problem
        # An odd order takes one more index, which has a loop alone.
        self._repeats = np.append(problem.repeats, [1] * (problem.order % 2)).astype(int)
        edges = np.array(paired(self._repeats.tolist()))
        self._ends, copies = edges[:, 1:], tuple(edges[:, 0].tolist())
        self._job = HafnianEdgesJob(ring=Floats(complex), items=2 * problem.items, copies=copies)

    @classmethod
    def if_applicable(cls, problem: Hafnians) -> "HafnianEdges | None":
        if len(problem.repeats) > 2 * MOST_EDGES:
            return None
        copies = (method := cls(problem))._job.copies
        return method if len(copies) <= MOST_EDGES and max(copies) <= MOST_COPIES else None

    def model_seconds(self, ring: Ring) -> float:
        return model_seconds(self._job) + _BALANCING_SECONDS

    def step(self, request: Request, rings: Sequence[Ring]) -> Step:
        (ring,), tree = rings, JobStep(self._job)

        def action(session: Session) -> list[Result]:
            with np.errstate(all="ignore"):
                entries, radii, exponents = self._balanced(ring)
                twins = radii.repeat(2, 0) * np.tile([[1], [_TURN]], (len(radii), 1))
                sums = session.execute(
                    tree, self._job.bind(entries=entries.repeat(2, 0), radii=twins)
                )
                result = self._scaled(sums, radii).shifted(exponents)
            return [
                result if ring.dtype.kind == "c" else result._replace(values=result.values.real)
            ]

        held_bytes = 200 * self.problem.items * self._job.entries(-1)
        return Step(
            "a sum over repeated edges",
            action,
            [tree],
            seconds=_BALANCING_SECONDS,
            held_bytes=held_bytes,
            method="edges",
        )

    def _balanced(self, ring: Ring) -> tuple[Array, Array, Array]:
        """Return the job's entries and radii, and the power of two that the values then lack.

        Each index is scaled until it has about as many photons as copies. The terms are then least.
        """
        problem, repeats, size = self.problem, self._repeats, len(self.problem.repeats)
        B = np.zeros((problem.items, 1 + len(repeats), 1 + len(repeats)), complex)
        B[:, 1 : 1 + size, 1 : 1 + size] = ring.encode(problem.matrix.dense())
        B[:, 1 + size :, 0] = 1
        if problem.loop:
            B[:, 1 : 1 + size, 0] = ring.encode(problem.numbers.with_array(problem.loop_weights()))
        singles = 1 + np.flatnonzero(repeats == 1)
        B[:, singles, singles] = 0
        B = np.tril(B) + np.tril(B, -1).swapaxes(1, 2)
        squares, scales = (
            (B.real * B.real + B.imag * B.imag)[:, 1:],
            np.ones((problem.items, len(repeats))),
        )
        for _ in range(_BALANCING_ROUNDS):  # on the squares of the scales
            photons = squares[..., 0] + add_up(squares[..., 1:] * (scales * repeats)[:, None])
            scales = np.sqrt(scales * repeats / photons)
        fractions, exponents = np.frexp(
            np.where((scales > 0) & (scales < np.inf), np.sqrt(scales), 1)
        )
        shifts = np.pad(exponents, [(0, 0), (1, 0)])
        B = times_power_of_two(B, shifts[:, :, None] + shifts[:, None])
        vertices = np.append(0, 1 + self._ends[::-1])
        j, k = vertices[np.stack(np.tril_indices(len(vertices)))]
        radii = (fractions / np.sqrt(repeats))[:, self._ends].prod(2) * self._job.copies
        return np.ascontiguousarray(B[:, j, k]), radii, -exponents @ repeats

    def _scaled(self, sums: Array, radii: Array) -> Result:
        """Scale the mean of the twin sums. Their difference shows what cancels inside the terms."""
        copies, order = np.array(self._job.copies), self.problem.order
        first, second = sums[::2, 0], sums[1::2, 0] * _TURN.conjugate() ** copies.sum()
        sizes = abs(sums[::2, 1].real) + abs(sums[::2, 1].imag)
        errors = (
            4 * abs(first - second) + 2**-52 * math.sqrt(order) * sizes + 1e-300 * np.exp(order)
        )
        factorials = np.array([float(math.factorial(each)) for each in self._job.copies])
        mantissas, exponents = np.frexp(factorials / radii**copies / self._job.points)
        factors = mantissas.prod(1)
        return Result((first + second) / 2 * factors, errors * factors, exponents.sum(1))
