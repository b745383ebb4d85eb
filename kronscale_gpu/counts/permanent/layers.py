"""Permanents that share their rows, or their columns, and so their minors.

The permanent with the columns c is prod(c_j!) times the coefficient of x^c in the product of the
rows' linear forms. Multiplying them in one at a time gives all outputs of an interferometer, in a
few products each. This is the SLOS of Heurtel and others (2023).
"""

import math
from collections.abc import Sequence

import numpy as np

from ...engine import Request, Result, Session, Step
from ...engine.domains import in_each_ring
from ...engine.tables import run_table
from ...jobs.permanent_roots.job import Wanted
from ...rings import Ring
from ...rings.reproducible import log2
from ..method import MODEL_RATE, Method
from ..refinement import TRIGGER
from .arguments import PermanentFamily

_MOST_PHOTONS, _MOST_OUTPUTS = 170, 1 << 31  # A factorial is still a double.
_OPERATIONS = 8  # of the vector kernels, in the time of one product here


class SharedMinors(Method):
    problem: PermanentFamily

    def __init__(self, problem: PermanentFamily, shares_rows: bool) -> None:
        self.problem, self._shares_rows = problem, shares_rows
        self.modes, self.photons = problem.arguments.matrix.shape[shares_rows], problem.degree

    @classmethod
    def if_applicable(cls, problem: PermanentFamily) -> "SharedMinors | None":
        given = problem.arguments
        if (
            problem.wanted != Wanted.VALUE
            or given.matrix.items > 1
            or not 0 < given.height <= _MOST_PHOTONS
        ):
            return None
        if 1 not in (given.heights.size, given.widths.size) or np.any(
            given.heights != given.widths
        ):
            return None
        method = cls(problem, given.heights.size == 1)
        return method if method._monomials(method.photons) <= _MOST_OUTPUTS else None

    def _monomials(self, degree: int, modes: int | None = None) -> int:
        """Count those of this degree, in all the variables unless another number is given."""
        return math.comb(max(0, (self.modes if modes is None else modes) + degree - 1), degree)

    @property
    def cancellation(self) -> float:
        """About how much larger than an amplitude its terms are together, for a random unitary."""
        return float(min(self.modes, self.photons / math.e) ** (self.photons / 2))

    def held_bytes(self, ring: Ring) -> int:
        """Return the bytes of the last two layers, where each float has its size beside it."""
        entries = self.modes + self._monomials(self.photons) + self._monomials(self.photons - 1)
        return entries * (ring.dtype.itemsize + (0 if ring.is_exact else 8))

    def model_seconds(self, ring: Ring) -> float:
        products = self.modes * (
            self._monomials(self.photons - 1, self.modes + 1) + self.problem.items
        )
        return products * _OPERATIONS * ring.cost / MODEL_RATE

    def log2_bound(self) -> float:
        return float(
            log2(math.factorial(self.photons)) + self.photons * self.problem.numbers.log2_largest()
        )

    def step(self, request: Request, rings: Sequence[Ring]) -> Step:
        given, items, degrees = self.problem.arguments, self.problem.items, range(self.photons + 1)
        sides = [given.batch.rows("rows", given.rows), given.batch.rows("cols", given.columns)]
        (shared,), patterns = sides if self._shares_rows else sides[::-1]
        seconds = self.model_seconds(rings[0])

        def action(session: Session, ring: Ring) -> Result:
            (matrix,) = ring.encode(given.matrix.dense())
            forms = np.ascontiguousarray(
                (matrix if self._shares_rows else matrix.T).repeat(shared, 0)
            )
            values, errors, doubts = np.empty(items, ring.dtype), np.zeros(items), np.zeros(1, int)
            with np.errstate(over="ignore"):
                growth = 1 if ring.is_exact else (1 + abs(forms).sum(1)).prod()
            fields = {
                "forms": forms,
                "modes": self.modes,
                "patterns": patterns,
                "counts": np.array(
                    [[self._monomials(k, m) for m in range(self.modes + 1)] for k in degrees]
                ),
                "factorials": ring.lift(list(map(math.factorial, degrees))),
                "space": np.empty(self.held_bytes(ring), np.uint8),
                "constants": ring.constants,
                "trigger": np.array([TRIGGER]),
                "underflow": np.array([1e-300 * growth]),
            }
            outputs = {"values": values, "errors": errors, "doubts": doubts}
            run_table(session, "layers", fields | outputs, ring.kernel_name, seconds=seconds)
            return (
                Result(values) if ring.is_exact else Result(values, errors, is_sure=not doubts[0])
            )

        step = Step(
            "multiplying in a linear form at a time",
            action,
            seconds=seconds,
            held_bytes=self.held_bytes(rings[0]) + 24 * items,
            method="layers",
            backend="native",
        )
        return in_each_ring(rings, step)
