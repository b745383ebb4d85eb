"""A common basis of three matroids of rank k (Lemma 6.9).

By Cauchy and Binet, det(A diag(x) B^T) has a term for each common basis of A and B. The
determinantal sieve by C keeps those that are bases of C too.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..circuits.cut import Cut
from ..circuits.determinants import determinant
from ..circuits.program import Program
from ..circuits.search_field import SearchField
from ..circuits.sieves import circuit_sieve
from ..circuits.tape import Tape
from ..engine import CappedStep, JobStep, Request, Session, Step
from ..jobs.determinant.job import DeterminantJob
from ..rings import Array, BinaryField
from ..tensors.kronecker.passes import apply_factors
from ..tensors.kronecker.products import multiply


def contract(ring: BinaryField, matrix: Array, column: int) -> Array:
    """Return the columns modulo the given one, which is not zero."""
    pivot = np.flatnonzero(matrix[:, column])[0]
    others = np.delete(matrix, pivot, 0)
    rows = np.flatnonzero(others[:, column])
    factors = ring.mul(others[rows, column], ring.inverse(matrix[pivot, column]))
    others[rows] ^= ring.mul(matrix[pivot], factors[:, None])
    return others


def greedy(ring: BinaryField, matrices: Sequence[Array], k: int, order: Array) -> list[int]:
    """Pick up to k columns that are independent in every matrix, taking the first that fits."""
    chosen: list[int] = []
    while len(chosen) < k:
        fits = order[np.logical_and.reduce([matrix.any(0) for matrix in matrices])[order]]
        if not len(fits):
            break
        chosen.append(int(fits[0]))
        matrices = [contract(ring, matrix, fits[0]) for matrix in matrices]
    return chosen


class MatroidSieve:
    def __init__(self, field: SearchField, cut: Cut | None) -> None:
        self.field, self._cut = field, cut

    def times(self, session: Session, left: Array, right: Array) -> Array:
        """Return left @ right.T in the field."""
        rows = np.ascontiguousarray(left)
        return apply_factors(session, self.field.ring, [right], rows, is_auxiliary=True)

    def plan_witness(self, request: Request, k: int, columns: int) -> Step:
        """Return a step from three matrices of k rows to a common basis, or None.

        Each round finds the last column of the shortest prefix that holds a basis, and contracts
        it, which halves the cost of the next.
        """
        first = self._has_basis(request, k, columns)

        def action(session: Session, matrices: Sequence[Array]) -> list[int] | None:
            while session.run(first, matrices):
                rest, chosen = matrices, []
                while k := len(rest[0]):
                    low, high = k - 1, rest[0].shape[1]
                    test = self._has_basis(session, k, high)
                    while high - low > 1:
                        middle = (low + high) // 2
                        has_basis = session.follow(test, [matrix[:, :middle] for matrix in rest])
                        low, high = (low, middle) if has_basis else (middle, high)
                    if high < k or not all(matrix[:, high - 1].any() for matrix in rest):
                        break  # a basis was missed by chance: begin again
                    chosen.append(high - 1)
                    rest = [contract(self.field.ring, m[:, :high], high - 1)[:, :-1] for m in rest]
                else:
                    return sorted(chosen)
            return None

        return CappedStep(
            "deciding whether there is a common basis",
            action,
            [first],
            fallback="smaller sieves, which pick its columns",
            method="tensor" if self._cut else "sieve",
        )

    def _has_basis(self, request: Request, k: int, columns: int) -> Step:
        ring, sieve = self.field.ring, self._determinant(request, k)

        def action(session: Session, matrices: Sequence[Array]) -> bool:
            a, b, c = matrices
            scaled = multiply(session, ring, c, self.field.draw(session, a.shape[1]))
            products = multiply(session, ring, scaled[:, None], a).reshape(k * k, -1)
            return bool(session.run(sieve, self.times(session, products, b).reshape(k, k * k)))

        seconds, held_bytes = 1e-3 + 1e-9 * k**3 * columns, 24 * k * k * columns
        return Step("Cauchy and Binet", action, [sieve], seconds=seconds, held_bytes=held_bytes)

    def _determinant(self, request: Request, k: int) -> Step:
        """Return a step from k matrices to the coefficient of y_1 ... y_k in det(sum of y_i
        steps[i]).
        """
        ring = self.field.ring
        if self._cut:
            self._cut.require_feasible(request, ring, k)
            request.require_bytes(500 * k**4)
            tape = Tape()
            entries = np.array([tape.variable(entry) for entry in range(k * k)]).reshape(k, k)
            program = Program(tape, [determinant(tape, entries, request.keep_time)])
            sieve = circuit_sieve(request, self.field, self._cut, program, k, False)
            return replace(
                sieve, action=lambda session, steps: sieve.action(session, steps.T, ring.zeros(0))
            )
        request.require_seconds(2.0 ** min(k, 1000) / (1e10 * request.threads))
        points = JobStep(
            DeterminantJob(ring=ring, order=k, variables=k, places=np.zeros(0, np.int64))
        )

        def action(session: Session, steps: Array) -> int:
            job = points.job.bind(base=ring.zeros(k * k), steps=steps, scales=ring.lift([1]))
            return int(session.execute(points, job)[0, 0])

        return Step("the determinant", action, [points])
