"""The frontier count: the subset programme on reachable states only, in a narrow order.

It neither subtracts nor divides, so it is accurate for positive floats and right in every ring.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..engine import CappedStep, Request, Result, Session, Step
from ..engine.domains import in_each_ring
from ..errors import BudgetError
from ..rings import Array, Ring
from ..rings.reproducible import exp2, log2
from .cover import MOST_WORDS
from .method import Constant, Method
from .problem import Problem
from .sweeps import Sweep, best_sweep

_DOUBT = 100  # how far the estimate may be too high: only what is hopeless even so is refused


def frontier_for(request: Request, problem: Problem, rival_seconds: float = math.inf) -> Method:
    cover = problem.cover()
    is_covered = np.isin(np.arange(len(cover.copies)), cover.members) | cover.is_optional
    if not (is_covered.all() and len(cover.members)):
        return Constant(problem, int(is_covered.all()))
    return Frontier(problem, best_sweep(request, cover, rival_seconds))


class Frontier(Method):
    prime_bits = 62

    def __init__(self, problem: Problem, sweep: Sweep, bound: float | None = None) -> None:
        self.problem, self._sweep, self._bound = problem, sweep, bound
        self.peak_bytes = sweep.peak_bytes
        self.sizing = [self._table("of the weights' sizes", self._size)] if bound is None else []

    def model_seconds(self, ring: Ring) -> float:
        return self._sweep.seconds

    def _table(self, what: str, action: Callable[..., Any]) -> Step:
        return CappedStep(
            f"a frontier count {what}",
            action,
            seconds=self._sweep.seconds,
            held_bytes=self.peak_bytes,
            states=float(self._sweep.states.sum()),
            doubt=_DOUBT,
            method="frontier",
            backend="native",
        )

    def step(self, request: Request, rings: Sequence[Ring]) -> Step:
        if (steps := self._sweep.steps).words > MOST_WORDS:
            raise BudgetError(
                f"{request.label} has a frontier of {steps.bits:,} bits, above the limit of "
                f"{64 * MOST_WORDS - 1:,}; try a smaller or sparser instance"
            )
        return in_each_ring(rings, self._table("in the ring", self._count))

    def sized(self, session: Session) -> Method:
        return session.run(*self.sizing)

    def log2_bound(self) -> float:
        assert self._bound is not None
        return self._bound

    def _size(self, session: Session) -> Method:
        """A pass over the weights' sizes, which for small counts is the answer itself."""
        sweep, weights = self._sweep, self._sweep.weights
        is_whole = weights.kind == "integer" and weights.array.dtype != object
        logs = weights.log2_sizes()
        if (abs(logs[logs > -np.inf]) > 1000).any():
            return Frontier(self.problem, sweep, self.problem.log2_bound())
        sizes = abs(weights.array.astype(float)) if is_whole else exp2(logs)
        (total, _), is_in_range = self._floats(session, "sizes", sizes)
        if not is_in_range:
            return Frontier(self.problem, sweep, self.problem.log2_bound())
        # Whole weights only grow a sum, so all that reached this one was exact too.
        is_small = total < 2 ** (np.finfo(total.dtype).nmant + 1) and sizes.max() < 2**53
        if is_whole and is_small and (weights.array >= 0).all():
            return Constant(self.problem, int(total))
        fraction, exponent = np.frexp(total)
        return Frontier(self.problem, sweep, float(log2(float(fraction))) + int(exponent) + 1e-3)

    def _count(self, session: Session, ring: Ring) -> Result:
        sweep, weights = self._sweep, ring.encode(self._sweep.weights)
        if ring.is_exact:
            copies = ring.lift(sweep.free_copies)
            return Result(
                sweep.run(session, ring.kernel_name, weights, copies, ring.constants)[0][:1]
            )
        is_positive = ring.dtype.kind == "f" and (weights >= 0).all()
        kind, weights = ("sizes", weights) if is_positive else ("noisy", weights.astype(complex))
        (value, noise), is_in_range = self._floats(session, kind, weights)
        # Each state's noise is one random draw, so allow for luck.
        ulp = np.finfo(value.dtype).eps
        error = 8 * ulp * abs(noise) + ulp * abs(value) if is_in_range else np.inf
        exponent = int(np.frexp(max(abs(value), abs(noise)))[1])
        with np.errstate(all="ignore"):
            parts = [float(np.ldexp(part, -exponent)) for part in (value.real, value.imag, error)]
        values = ring.lift([complex(*parts[:2]) if ring.dtype.kind == "c" else parts[0]])
        return Result(values, np.array(parts[2:]), exponent)

    def _floats(self, session: Session, kind: str, weights: Array) -> tuple[Array, bool]:
        """In doubles or, if those leave their range, in long doubles."""
        for name, dtype in ((kind, float), (f"long {kind}", np.longdouble)):
            wide = weights.astype(np.promote_types(weights.dtype, dtype))
            out, is_in_range = self._sweep.run(
                session, name, wide, self._sweep.free_copies.astype(wide.dtype)
            )
            if is_in_range:
                break
        return out, is_in_range
