"""Counting covers by the frontier programme, by backtracking, or by both in turns.

They neither subtract nor divide, so they are accurate for positive floats and right in every ring.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...engine import CappedStep, Request, Result, Session, Step
from ...engine.domains import in_each_ring
from ...errors import BudgetError
from ...rings import Array, Numbers, Ring
from ...rings.reproducible import exp2, log2
from ..cover import Cover
from ..method import Constant, Method
from ..problem import Problem
from .frontier import Sweep, best_sweep
from .layout import MOST_WORDS
from .solver import ESTIMATE_SLACK, Arithmetic, Count, Solver, first_count


def frontier_for(request: Request, problem: Problem, rival_seconds: float = math.inf) -> Method:
    return count_covers(problem, lambda cover: [best_sweep(request, cover, rival_seconds)])


def count_covers(problem: Problem, solvers: Callable[[Cover], Sequence[Solver]]) -> Method:
    cover = problem.cover()
    is_covered = np.isin(np.arange(len(cover.copies)), cover.members) | cover.is_optional
    if not (is_covered.all() and len(cover.members)):
        return Constant(problem, int(is_covered.all()))
    return CoverCount(problem, solvers(cover))


class CoverCount(Method):
    """A count by one or more solvers in turns. Its cost is that of the first."""

    prime_bits = 62

    def __init__(
        self, problem: Problem, solvers: Sequence[Solver], bound: float | None = None
    ) -> None:
        self.problem, self._solvers, self._bound = problem, solvers, bound
        self._first, self.peak_bytes = solvers[0], solvers[0].peak_bytes
        self.has_rivals = len(solvers) > 1
        self.sizing = [self._table("of the weights' sizes", self._size)] if bound is None else []

    def model_seconds(self, ring: Ring) -> float:
        return self._first.seconds

    def _table(self, what: str, action: Callable[..., Any]) -> Step:
        first = self._first
        return CappedStep(
            f"a {first.method} count {what}"
            + (", in turns with backtracking" if self.has_rivals else ""),
            action,
            seconds=first.seconds,
            held_bytes=first.peak_bytes * first.threads,
            states=first.visits,
            estimate_slack=math.inf if self.has_rivals else ESTIMATE_SLACK,
            method=first.method,
            backend="native",
        )

    def step(self, request: Request, rings: Sequence[Ring]) -> Step:
        sweep = self._first
        if isinstance(sweep, Sweep) and sweep.steps.words > MOST_WORDS and not self.has_rivals:
            raise BudgetError(
                f"{request.label} has a frontier of {sweep.steps.bits:,} bits, above the limit of "
                f"{64 * MOST_WORDS - 1:,}; try a smaller or sparser instance"
            )
        return in_each_ring(rings, self._table("in the ring", self._count))

    def sized(self, session: Session) -> Method:
        return session.run(*self.sizing)

    def log2_bound(self) -> float:
        assert self._bound is not None
        return self._bound

    def _size(self, session: Session) -> Method:
        """Count with the weights' absolute values. That bounds the answer, and may be the
        answer.
        """
        weights = self._first.cover.weights
        is_whole = weights.kind == "integer" and weights.array.dtype != object

        def sizes(numbers: Numbers) -> Array:
            return abs(numbers.array.astype(float)) if is_whole else exp2(numbers.log2_sizes())

        logs = weights.log2_sizes()
        if (abs(logs[logs > -np.inf]) > 1000).any():
            return CoverCount(self.problem, self._solvers, self.problem.log2_bound())
        winner, (total, _), is_in_range = self._floats(session, "sizes", sizes)
        if not is_in_range:
            return CoverCount(self.problem, [winner], self.problem.log2_bound())
        # Whole weights only grow a sum, so all that reached this one was exact too.
        is_small = total < 2 ** (np.finfo(total.dtype).nmant + 1) and sizes(weights).max() < 2**53
        if is_whole and is_small and (weights.array >= 0).all():
            return Constant(self.problem, int(total))
        fraction, exponent = np.frexp(total)
        return CoverCount(
            self.problem, [winner], float(log2(float(fraction))) + int(exponent) + 1e-3
        )

    def _count(self, session: Session, ring: Ring) -> Result:
        if ring.is_exact:
            arithmetic = Arithmetic(
                ring.kernel_name, ring.encode, ring.lift, ring.constants, ring.add
            )
            return Result(_counted(session, self._solvers, arithmetic).sums[:1])
        is_positive = ring.dtype.kind == "f" and (ring.encode(self._first.cover.weights) >= 0).all()
        _, (value, noise), is_in_range = self._floats(
            session, "sizes" if is_positive else "noisy", ring.encode
        )
        # Each state's noise is one random draw, so allow for luck.
        ulp = np.finfo(value.dtype).eps
        error = 8 * ulp * abs(noise) + ulp * abs(value) if is_in_range else np.inf
        exponent = int(np.frexp(max(abs(value), abs(noise)))[1])
        with np.errstate(all="ignore"):
            parts = [float(np.ldexp(part, -exponent)) for part in (value.real, value.imag, error)]
        values = ring.lift([complex(*parts[:2]) if ring.dtype.kind == "c" else parts[0]])
        return Result(values, np.array(parts[2:]), exponent)

    def _floats(self, session: Session, kind: str, encode: Callable[[Numbers], Array]) -> Count:
        """Count in doubles or, if those leave their range, in long doubles."""

        def in_floats(name: str, solvers: Sequence[Solver], real: type) -> Count:
            dtype = np.promote_types(real, complex if kind == "noisy" else float)
            arithmetic = Arithmetic(
                name,
                lambda numbers: encode(numbers).astype(dtype),
                lambda array: array.astype(dtype),
            )
            return _counted(session, solvers, arithmetic)

        count = in_floats(kind, self._solvers, float)
        return (
            count if count.is_in_range else in_floats(f"long {kind}", [count.solver], np.longdouble)
        )


def _counted(session: Session, solvers: Sequence[Solver], arithmetic: Arithmetic) -> Count:
    count = first_count(session, solvers, arithmetic)
    assert count
    session.note([count.solver.method])
    return count
