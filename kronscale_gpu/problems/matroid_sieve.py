"""A common basis of three matroids of rank k (Lemma 6.9).

By Cauchy and Binet, det(A diag(x) B^T) has a term for each common basis of A and B. The
determinantal sieve by C keeps those that are bases of C too.
"""

from collections.abc import Sequence

import numpy as np

from ..backends.sieve_jobs import DeterminantJob
from ..circuits.cut import Cut
from ..circuits.determinants import determinant
from ..circuits.program import Program
from ..circuits.search_field import SearchField
from ..circuits.sieves import circuit_sieve
from ..circuits.tape import Tape
from ..engine import Run
from ..rings import Array, BinaryField
from ..tensors.kron import apply_factors
from ..tensors.products import multiply


def contract(ring: BinaryField, matrix: Array, column: int) -> Array:
    """What is left of the columns, modulo this one, which is not zero."""
    pivot = np.flatnonzero(matrix[:, column])[0]
    others = np.delete(matrix, pivot, 0)
    rows = np.flatnonzero(others[:, column])
    factors = ring.mul(others[rows, column], ring.inverse(matrix[pivot, column]))
    others[rows] ^= ring.mul(matrix[pivot], factors[:, None])
    return others


def greedy(ring: BinaryField, matrices: Sequence[Array], k: int, order: Array) -> list[int]:
    """Up to k columns that are independent in every matrix, taking the first that fits."""
    chosen: list[int] = []
    while len(chosen) < k:
        fits = order[np.logical_and.reduce([matrix.any(0) for matrix in matrices])[order]]
        if not len(fits):
            break
        chosen.append(int(fits[0]))
        matrices = [contract(ring, matrix, fits[0]) for matrix in matrices]
    return chosen


class MatroidSieve:
    def __init__(self, run: Run, field: SearchField, cut: Cut | None) -> None:
        self._run, self.field, self.cut = run, field, cut

    def _job(self, k: int) -> DeterminantJob:
        return DeterminantJob(
            ring=self.field.ring, order=k, variables=k, places=np.zeros(0, np.int64)
        )

    def admit(self, k: int, columns: int) -> None:
        self._run.note("tensor" if self.cut else "sieve")
        self._run.held_bytes = 24 * k * k * columns
        if self.cut:
            self.cut.require_feasible(self._run, self.field.ring, k)
            self._run.require_bytes(self._run.held_bytes + 500 * k**4)
        else:
            self._run.require_seconds(2.0 ** min(k, 1000) / (1e10 * self._run.threads))
            self._run.admit(self._job(k))

    def times(self, left: Array, right: Array) -> Array:
        """left @ right.T"""
        return apply_factors(
            self._run.aside(), self.field.ring, [right], np.ascontiguousarray(left)
        )

    def find(self, matrices: Sequence[Array]) -> list[int] | None:
        """For matrices of k rows. Each step finds the last column of the shortest prefix that
        holds a basis, and contracts it, which halves the cost of the next."""
        while self._has_basis(matrices):
            rest, chosen = matrices, []
            while k := len(rest[0]):
                low, high = k - 1, rest[0].shape[1]
                while high - low > 1:
                    middle = (low + high) // 2
                    has_basis = self._has_basis([matrix[:, :middle] for matrix in rest])
                    low, high = (low, middle) if has_basis else (middle, high)
                if high < k or not all(matrix[:, high - 1].any() for matrix in rest):
                    break  # a basis was missed by chance: begin again
                chosen.append(high - 1)
                rest = [contract(self.field.ring, m[:, :high], high - 1)[:, :-1] for m in rest]
            else:
                return sorted(chosen)
        return None

    def _has_basis(self, matrices: Sequence[Array]) -> bool:
        (a, b, c), ring, side = matrices, self.field.ring, self._run.aside()
        k, columns = a.shape
        scaled = multiply(side, ring, c, self.field.draw(columns))
        steps = self.times(multiply(side, ring, scaled[:, None], a).reshape(k * k, -1), b)
        steps = steps.reshape(k, k * k)
        if not self.cut:
            self._run.admit(job := self._job(k))
            bound = job.bind(base=ring.zeros(k * k), steps=steps, scales=ring.lift([1]))
            return bool(self._run.execute(bound)[0, 0])
        tape = Tape()
        entries = np.array([tape.variable(entry) for entry in range(k * k)]).reshape(k, k)
        program = Program(tape, [determinant(tape, entries)])
        return bool(
            circuit_sieve(self._run, self.field, self.cut, program, k, False)(
                steps.T, ring.zeros(0)
            )
        )
