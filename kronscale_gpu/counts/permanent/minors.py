"""Batches of float permanents of orders 2 to 4, expanded by minors."""

from collections.abc import Sequence

import numpy as np

from ...engine import Request, Result, Session, Step
from ...engine.tables import run_table
from ...rings import Ring
from ..method import MODEL_RATE, Method
from ..problem import Problem
from ..refinement import TRIGGER
from .problem import Permanents

_OPERATIONS = {2: 25, 3: 60, 4: 120}  # by the order, with the moves into the lanes


class ByMinors(Method):
    spreads_nan = True
    problem: Permanents

    @classmethod
    def if_applicable(cls, ring: Ring, problem: Problem) -> "ByMinors | None":
        if ring.is_exact or not isinstance(problem, Permanents) or problem.items == 1:
            return None
        is_small = problem.is_plain and problem.is_square and problem.degree in _OPERATIONS
        return cls(problem) if is_small else None

    def model_seconds(self, ring: Ring) -> float:
        return self.problem.items * _OPERATIONS[self.problem.degree] * ring.cost / MODEL_RATE

    def step(self, request: Request, rings: Sequence[Ring]) -> Step:
        (ring,), numbers, items = rings, self.problem.numbers, self.problem.items
        flags = numbers.array.flags
        is_single = numbers.dtype == ring.dtype.char.replace("d", "f").replace("D", "F")
        is_single &= flags.c_contiguous and flags.aligned
        seconds = self.model_seconds(ring)

        def action(session: Session) -> list[Result]:
            values, errors, doubts = np.empty(items, ring.dtype), np.zeros(items), np.zeros(1, int)
            fields = {
                "matrices": numbers.array if is_single else ring.encode(numbers),
                "is_single": is_single,
                "order": self.problem.degree,
                "trigger": np.array([TRIGGER]),
            }
            outputs = {"values": values, "errors": errors, "doubts": doubts}
            run_table(session, "minors", fields | outputs, ring.kernel_name, seconds=seconds)
            return [Result(values, errors, is_sure=not doubts[0])]

        copied = 0 if is_single or ring.is_stored_as(numbers) else numbers.size
        return Step(
            "expansion by minors",
            action,
            seconds=seconds,
            held_bytes=(copied + 2 * items) * ring.dtype.itemsize,
            method="minors",
            backend="native",
        )
